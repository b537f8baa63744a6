"""What a column's name says: its unit, and whether it holds time, demand, wind or solar."""

import re
import unicodedata
from collections.abc import Sequence

POWER = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}  # in MW
ENERGY = {f"{unit}h": size for unit, size in POWER.items()}  # in MWh per interval
SPEED = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600}  # in m/s
UNITS = {unit.lower(): unit for unit in (*POWER, *ENERGY, *SPEED)}

# Not W/m2 or EUR/MWh, nor a size such as "Farm 50 MW"; kWh/15min is energy per interval.
_UNIT = re.compile(
    rf"(?<![^\W_])(?<!/)(?<!\d )({'|'.join(UNITS)})(?![^\W_])(?! ?(?:/|per )(?! ?(?:\d|interval)))"
)
_SPELLED_UNIT = re.compile(
    r"(?<![^\W_])(kilo|mega|giga|[kmg])[ _]?w(?:atts?)?([ _-]?h(?:ours?)?)?(?![^\W_])"
)
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_ROLE_WORDS = {
    "net_load": r"(?:net|residual) ?(?:load|demand)|^net$",
    "demand": r"demand|load|consumption|usage|(?:netz)?last|\w*verbrauch|consommation|demanda",
    "wind": r"wind(?:power|speed|leistung|geschwindigkeit)?|speed|[eé]olien",
    "solar": r"solar|pv|photovoltai[ck]|solaire",
}
_LABEL_WORDS = r"name|id|direction|dir|status|flag|quality|factor|price"
_TIME_WORDS = (
    r"time|date|datetime|timestamp|ts|epoch|unix(?:time)?|utc|datum|(?:uhr)?zeit(?:stempel)?"
)
_TIME_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr"),
    "month": ("month", "mo", "monat"),
    "day": ("day", "dy", "dd", "tag"),
    "hour": ("hour", "hours", "hr", "hh", "he", "hour ending", "stunde"),
    "minute": ("minute", "minutes", "min", "mi"),
    "second": ("second", "seconds", "sec", "sekunde"),
}


def plain(text: object) -> str:
    """Text in the form in which names are compared: one case, single spaces, ordinary brackets."""
    # An ASCII locale delivers the other characters of an argument as escaped bytes.
    whole = str(text).encode(errors="surrogateescape").decode(errors="replace")
    return " ".join(unicodedata.normalize("NFKC", whole).casefold().split())


def words(name: str) -> str:
    """The words of a name, however they are joined: `NetLoad_kW` gives `net load kw`."""
    return " ".join(re.findall(r"[^\W_]+", plain(_split_humps(name))))


def stem(name: str) -> str:
    """The words of a name without its unit and anything in brackets."""
    return words(_UNIT.sub(" ", _BRACKETS.sub(" ", _with_symbols(name))))


def _split_humps(name: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?<!k)(?=[A-Z]|kW)", " ", name)


def _with_symbols(name: str) -> str:
    """The plain name, with `k W` and `kilowatts` as `kw`."""
    return _SPELLED_UNIT.sub(
        lambda match: f"{match[1][0]}w{'h' if match[2] else ''}", plain(_split_humps(name))
    )


def unit_in(name: str) -> str | None:
    """The one unit that a name gives, looking in its brackets first."""
    text = _with_symbols(name)
    for part in (" ".join(_BRACKETS.findall(text)), text):
        if found := set(_UNIT.findall(part)):
            if len(found) > 1 or (found == {"w"} and not re.search(r"\bw[)\]]|[ _]w$|^w$", text)):
                return None
            return UNITS[found.pop()]
    return None


def has_word(name: str, pattern: str) -> bool:
    """Whether one of the name's words matches the pattern."""
    return re.search(rf"\b(?:{pattern})\b", words(name)) is not None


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


def names_other_unit(name: str) -> bool:
    """Whether a name in which `unit_in` finds nothing still says that it is not in MW."""
    symbols = r"[km]?var?h?|[kgt]w[hp]?|mwh|wh|w m2|amps?|hp|pu|percent"
    return "%" in name or has_word(name, symbols)


def names_speed(name: str) -> bool:
    """Whether a column is named like wind speed."""
    return has_word(name, "(?:wind)?speed|ws|windgeschwindigkeit")


def names_end(name: str) -> bool:
    """Whether a time column is named after the end of each interval."""
    return has_word(name, "end|ending|ende|bis|to|until|he") and not has_word(
        name, "start|begin|from|von"
    )


def time_part(name: str) -> str | None:
    """Which of year, month, day, hour, minute and second a column is named after."""
    return next((part for part, names in _TIME_PARTS.items() if stem(name) in names), None)


def listing(names: Sequence[str]) -> str:
    """Names for a message."""
    rest = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return ", ".join(repr(name[:80]) for name in names[:20]) + rest


def find_column(names: Sequence[str], wanted: object, option: str) -> int:
    """The column that `wanted` names: in full, without its unit, or by some of its words."""
    text = str(wanted)
    tests = (
        lambda name: name == text.strip(),
        lambda name: plain(name) == plain(text),
        lambda name: words(name).replace(" ", "") == words(text).replace(" ", ""),
        lambda name: stem(name) == words(text),
        lambda name: f" {words(text)} " in f" {words(name)} ",
    )
    for test in tests:
        found = [column for column, name in enumerate(names) if test(name)]
        if len(found) == 1:
            return found[0]
        if found:
            fitting = listing([names[column] for column in found])
            raise ValueError(f"{text!r} fits several columns; set {option} to one of {fitting}")
    raise ValueError(f"no column {text!r}; set {option} to one of {listing(names)}")
