"""What a column's name says that it holds, and the column that a user's words name."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from soo_gym.data.tables.text import has_word, listing, plain, words
from soo_gym.data.tables.units import stem, unit_in

_ROLE_WORDS = {
    "net_load": r"(?:net|residual) ?(?:load|demand)|^net$",
    "demand": r"demand|load|consumption|usage|(?:netz)?last|\w*verbrauch|consommation|demanda",
    "wind": r"wind(?:power|speed|leistung|geschwindigkeit)?|speed|[eé]olien",
    "solar": r"solar|pv|photovoltai[ck]|solaire",
}
_LABEL_WORDS = r"name|id|direction|dir|status|flag|quality|factor|price"
_TIME_WORDS = (
    r"time|date|datetime|timestamp|ts|epoch|unix(?:time)?|utc"
    r"|horodat(?:e|age)|datum|(?:uhr)?zeit(?:stempel)?"
)
_START_WORDS = (
    r"start\w*|\w*begin\w*|from|von|\w*anfang|d[eé]but|inizio|in[ií]cio|desde|fra|från|alku\w*"
    r"|^van|van$|^od|od$"
)
_END_WORDS = (
    r"end(?:ing|time|date|zeit\w*|datum)?|\w*ende|to|until|he|bis|fin[e]?|fim|hasta|eind\w*|tot"
    r"|slut\w*|till?|loppu\w*|koniec|^do$|settlementdate"  # AEMO's
)
_TIME_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr", "année", "annee", "año", "ano", "anno", "jaar", "år"),
    "month": ("month", "mo", "monat", "mois", "mes", "mês", "mese", "maand", "månad", "måned"),
    "day": ("day", "day of month", "dy", "dd", "tag", "jour", "día", "dia", "giorno", "dag"),
    "day of year": ("doy", "day of year", "dayofyear", "julian day", "jday"),
    "hour": ("hour", "hours", "hr", "hh", "he", "hour ending", "hour of day", "stunde"),
    "minute": ("minute", "minutes", "min", "mi"),
    "second": ("second", "seconds", "sec", "sekunde"),
}


def role_of(name: str) -> str | None:
    """The series that a column is named after, if there is exactly one."""
    if has_word(name, _LABEL_WORDS):
        return None
    if has_word(stem(name), _ROLE_WORDS["net_load"]):
        return "net_load"
    roles = [role for role, pattern in _ROLE_WORDS.items() if has_word(name, pattern)]
    return roles[0] if len(roles) == 1 else None


def names_time(name: str) -> bool:
    """Whether a column is named like a time stamp, unlike `Real time load`."""
    return has_word(name, _TIME_WORDS) and role_of(name) is None and unit_in(name) is None


def names_speed(name: str) -> bool:
    """Whether a column is named like wind speed."""
    return has_word(name, "(?:wind)?speed|ws|windgeschwindigkeit")


def names_start(name: str) -> bool:
    """Whether a time column is named after the start of each interval."""
    return has_word(name, _START_WORDS)


def names_end(name: str) -> bool:
    """Whether a time column is named after the end of each interval."""
    return has_word(name, _END_WORDS) and not names_start(name)


def names_forecast(name: str) -> bool:
    """Whether a column is named like a forecast."""
    kinds = r"forecast\w*|fcst|predict\w*|\w*prognose|pr[eé]vision|intraday"
    return names_day_ahead(name) or has_word(name, kinds)


def names_day_ahead(name: str) -> bool:
    """Whether a column is named like a forecast that is made on the day before."""
    return has_word(name, "day ?ahead|[dj] 1") and not has_word(name, "price")


def names_issue(name: str) -> bool:
    """Whether a time column is named after the moment at which a forecast was made."""
    return has_word(name, r"issued?|publi[sc]\w+|posted|posting|as ?of|vintage")


def time_part(name: str) -> str | None:
    """Which of year, month, day, hour, minute and second a column is named after."""
    bare = stem(name)
    found = next((part for part, names in _TIME_PARTS.items() if bare in names), None)
    return None if found and unit_in(name) else found


def find_column(
    names: Sequence[str], wanted: object, option: str, headings: Sequence[str] = ()
) -> int:
    """The one column that the value of an option names."""
    found, text = fitting_columns(names, wanted, headings), str(wanted)
    if len(found) == 1:
        return found[0]
    problem = f"{text!r} fits several columns" if found else f"no column {text!r}"
    offered = [names[column] for column in found] or names
    raise ValueError(f"{problem}; set {option} to one of {listing(offered)}")


def fitting_columns(names: Sequence[str], wanted: object, headings: Sequence[str]) -> list[int]:
    """The columns that `wanted` names: in full, without its unit, or by some of its words.

    `headings` holds all that stands above each column, which is searched last.
    """
    text = str(wanted)
    asked = _loose_words(text) - {"at", "in", "of"}
    tests: tuple[Callable[[str, str], bool], ...] = (
        lambda name, _: name == text.strip(),
        lambda name, _: plain(name) == plain(text),
        lambda name, _: words(name).replace(" ", "") == words(text).replace(" ", ""),
        lambda name, _: stem(name) == words(text),
        lambda name, _: f" {words(text)} " in f" {words(name)} ",
        lambda name, _: bool(asked) and asked <= _loose_words(name),
        lambda name, heading: bool(asked) and asked <= _loose_words(f"{name} {heading}"),
    )
    columns = list(enumerate(zip(names, headings or names, strict=True)))
    found = ([column for column, texts in columns if test(*texts)] for test in tests)
    return next(filter(None, found), [])


def _loose_words(text: str) -> set[str]:
    """Words without their accents, and with `100 m` as `100m`."""
    letters = unicodedata.normalize("NFD", re.sub(r"(?<=\d) m\b", "m", words(text)))
    return set(re.sub("[\u0300-\u036f]", "", letters).split())
