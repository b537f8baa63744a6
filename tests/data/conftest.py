import pytest


@pytest.fixture
def write(tmp_path):
    """Write text, with its line ends as given, to a file in a scratch folder."""

    def write(text, name="export.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return write
