"""One self-contained HTML page: no scripts, no outside files, and every name escaped."""

import base64
import io
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

from matplotlib.figure import Figure

from soo_gym import __version__
from soo_gym._support.files import PathLike, write_text
from soo_gym.training.evaluation.tables import Table, printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd }
img { max-width: 100%; height: auto }
figure { margin: 1rem 0 }
figcaption, footer { color: #555; font-size: .9rem }
footer { margin-top: 3rem }
.table { overflow-x: auto; margin: 1.25rem 0 }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600; padding-bottom: .25rem }
th, td { padding: .15rem .7rem; text-align: right; white-space: nowrap }
.name { text-align: left; white-space: normal; min-width: 6.5rem }
tbody { border-top: 1px solid #ccc }
tbody tr:hover { background: #f3f3f3 }
"""


class Heading(NamedTuple):
    text: str


class Plot(NamedTuple):
    figure: Figure
    caption: str


Block = Heading | Plot | Table | str


def write_report(path: PathLike, title: str, blocks: Iterable[Block]) -> None:
    """Write a page of headings, pictures, tables and paragraphs."""
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{_text(title)}</h1>",
        *map(_html, blocks),
        f"<footer>Made by soo-gym {__version__}.</footer>\n</body>\n</html>\n",
    ]
    write_text(path, "\n".join(lines))


def _text(text: str) -> str:
    return escape(printable(text))


def _html(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h2>{_text(block.text)}</h2>"
    if isinstance(block, Plot):
        image = io.BytesIO()
        block.figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        caption = _text(block.caption)
        return (
            f'<figure><img alt="{caption}" src="{source}">'
            f"<figcaption>{caption}</figcaption></figure>"
        )
    if isinstance(block, Table):
        head = _row("th", block.header, block.labels)
        bodies = ("".join(_row("td", row, block.labels) for row in rows) for rows in block.sections)
        return (
            f'<div class="table"><table><caption>{_text(block.title)}</caption>\n'
            f"<thead>{head}</thead>{''.join(f'<tbody>{body}</tbody>' for body in bodies)}"
            "</table></div>"
        )
    return f"<p>{_text(block)}</p>"


def _row(tag: str, cells: list[str], labels: int) -> str:
    kinds = [' class="name"'] * labels + [""] * (len(cells) - labels)
    pairs = zip(kinds, cells, strict=True)
    return f"<tr>{''.join(f'<{tag}{kind}>{_text(cell)}</{tag}>' for kind, cell in pairs)}</tr>\n"
