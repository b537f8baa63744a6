"""Lets pages that are written for GitHub, and docstrings written for help(), serve the site."""

import html
import os
import re
from pathlib import Path

import ziamath
from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

ROOT = Path(__file__).resolve().parents[2]
INCLUDED = {  # Markdown outside docs/, and the pages that include it
    ROOT / "README.md": ROOT / "docs/index.md",
    ROOT / "CONTRIBUTING.md": ROOT / "docs/contributing.md",
    ROOT / "soo_gym/data/NOTICE.md": ROOT / "docs/bundled-data.md",
}


def relink(app: Sphinx, source: Path, page: str, content: list[str]) -> None:
    """Make the links of `source`, which are relative to that file, work from `page`."""

    def moved(link: re.Match[str]) -> str:
        target = Path(app.srcdir, source.parent, link[1]).resolve()
        folder = Path(app.srcdir, page).parent
        return "](" + Path(os.path.relpath(INCLUDED.get(target, target), folder)).as_posix()

    content[0] = re.sub(r"\]\((?!https?:)([\w./-]+)(?=[#)])", moved, content[0])


def escape(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Docstrings may write |x| for a size, and several lines of names before one description."""
    text = "\n".join(lines)
    lines[:] = re.sub(
        r"(?m)^ +(\w+,\s+)+(?=\w+:)", lambda x: re.sub(r",\s+", ", ", x[0]), text
    ).split("\n")
    for number, line in enumerate(lines):
        if line.startswith(">>>"):
            break
        lines[number] = re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line)


def write_math(writer: HTML5Translator, node: nodes.Element) -> None:
    """Draw an equation as SVG now, so that reading it needs no script and no fonts."""
    inline, latex = isinstance(node, nodes.math), node.astext().strip()
    drawn = ziamath.Latex(latex, size=17, color="currentColor", inline=inline)
    label = f'role="img" aria-label="{html.escape(latex)}"'
    place = f'style="vertical-align: {drawn.getyofst() - 1:.1f}px"'
    svg = drawn.svg().replace("<svg ", f"<svg {label} {place} ", 1)
    writer.body.append(
        svg if inline else f"{writer.starttag(node, 'div', CLASS='math')}{svg}</div>"
    )
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("include-read", relink)
    app.connect("source-read", lambda app, page, text: relink(app, Path(page), page, text))
    app.connect("autodoc-process-docstring", escape, priority=400)
    app.add_lexer("csv", TextLexer)
    ziamath.config.svg2 = False  # whose shared glyphs would clash between equations
    app.add_html_math_renderer("svg", (write_math, None), (write_math, None))
    return {"parallel_read_safe": True}
