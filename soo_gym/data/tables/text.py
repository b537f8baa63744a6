"""Names in the form in which they are compared, and lists of them for messages."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


def plain(text: object) -> str:
    """Text in one Unicode form and one case, with single spaces and ordinary brackets."""
    return " ".join(unicodedata.normalize("NFKC", _composed(text).casefold()).split())


def unjoined(name: str) -> str:
    """The plain name, with spaces between its humps: `NetLoad` gives `net load`."""
    return plain(re.sub(r"(?<=[a-z]{2})(?<!k)(?=[A-Z]|kW)", " ", _composed(name)))


@lru_cache(maxsize=2**12)  # each name is put to many tests
def words(name: str) -> str:
    """The words of a name, however they are joined: `NetLoad_kW` gives `net load kw`."""
    return " ".join(re.findall(r"[^\W_]+", unjoined(name)))


def has_word(name: str, pattern: str) -> bool:
    """Whether one of the name's words matches the pattern."""
    return re.search(rf"\b(?:{pattern})\b", words(name)) is not None


def listing(names: Sequence[str], most: int = 20, show: Callable[[str], str] = repr) -> str:
    """Names for a message."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(show(name[:80]) for name in names[:most]) + rest


def _composed(text: object) -> str:
    # An ASCII locale delivers the other characters of an argument as escaped bytes.
    whole = str(text).encode(errors="surrogateescape").decode(errors="replace")
    return unicodedata.normalize("NFKC", whole).translate(_INVISIBLE)
