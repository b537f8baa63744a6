import re
import shlex

import pytest
from numpy.testing import assert_allclose

from soo_gym.data import import_site, load_site
from soo_gym.training.cli import main


@pytest.fixture
def write(tmp_path):
    """Write text, with its line ends as given, to a file in a scratch folder."""

    def write(text, name="export.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes((text if isinstance(text, str) else "\n".join(text)).encode(encoding))
        return path

    return write


@pytest.fixture
def run(tmp_path):
    """Import, and check that the file holds what was returned."""

    def run(*file, **options):
        site = import_site(*file, output=tmp_path / "site.csv", force=True, **options)
        stored = load_site(tmp_path / "site.csv")
        assert_allclose(stored.net_load, site.net_load, atol=1e-10)
        assert stored.start == site.start
        return site

    return run


@pytest.fixture
def follow(tmp_path, capsys):
    """Run a strict import that must stop, then again with options that its message offers.

    Those are the first, or the ones that `advice` starts with. A value that the message leaves to
    the user follows in `advice`. `mistake` holds options that the advice takes the place of.
    """

    def follow(*words, advice=None, mistake=""):
        output = tmp_path / "site.csv"
        words = ["data", "import", *map(str, words), "-o", str(output), "--force", "--strict"]
        assert main([*words, *mistake.split()]) == 1
        message = capsys.readouterr().err
        option = r'--[a-z-]+(?: (?:"[^"]+"|(?!to |with |and )[\w/:=+.]+))?'
        offered = shlex.split(advice or re.search(rf"{option}(?: {option})*", message)[0])
        for word in offered:
            assert not word.startswith("--") or re.search(rf"{word}(?![\w-])", message), message
        assert main([*words, *offered]) == 0, (message, capsys.readouterr().err)
        return load_site(output)

    return follow
