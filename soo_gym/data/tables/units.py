"""Units of power, energy and speed, and lengths of time, as files spell them."""

import re
from functools import lru_cache

from soo_gym.data.tables.text import has_word, unjoined, words

POWER = {"mW": 1e-9, "W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}  # in MW
ENERGY = {f"{unit}h": size for unit, size in POWER.items()}  # in MWh per interval
ENERGY |= {f"{unit[:-1]}J": size / 3600 for unit, size in POWER.items() if unit != "mW"}
SPEED = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600}  # in m/s
QUANTITIES = (POWER, ENERGY, SPEED)
UNITS = {re.sub("^mW", "milliw", unit).lower(): unit for each in QUANTITIES for unit in each}
# The names of columns that give each row's unit, and its length.
UNIT_WORDS = r"units?|uom|\w*einheit|unit[eéà]s?|unidade?|eenheid|enhet|enhed|jednostka"
LENGTH_WORDS = r"interval\w*|length|duration|resolution|period|step|pas|dauer|freq\w*|granularity"

_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
_SYMBOL = "|".join(UNITS)
# Not W/m2 or EUR/MWh; kWh/15min is energy per interval.
_UNIT = re.compile(rf"{_START}(?<!/)({_SYMBOL}){_END}(?! ?(?:/|per )(?! ?(?:\d|interval)))")
# "Farm 50 MW" gives a size, and "Tariff 1 kWh" a unit.
_SIZE = re.compile(
    r"((?:tarif+|phase|meter|channel|zone|register|rate|circuit|hour)[ _]?\d+|\d+:\d+)"
    rf"|{_START}\d+(?:[.,]\d+)? (?:{_SYMBOL}){_END}"
)
_MULTIPLE = re.compile(
    rf"(?:[x×*] ?10[0,.]*|10\^\d|'000s?|thousands?|millions?|tsd|mio)\W*(?:of )?(?:{_SYMBOL}){_END}"
    rf"|{_START}(?:{_SYMBOL})\W*(?:[x×*] ?10+|(?:in )?(?:thousands|millions)){_END}"
)
_PER = r"[ _]?(?:/|per|pro)[ _]?"
_SPELLED = re.compile(
    rf"{_START}(?:(?P<prefix>kilo|mega|giga|[kmg])[ _-]?|(?=watt|joule))"
    rf"(?:(?P<joule>joules?)|w(?:atts?)?"
    rf"(?P<hours>[ _·*-]?(?:h(?:ours?|rs?|eures?)?|stunden?))?){_END}"
)
_SPELLED_SPEEDS = {
    "m/s": rf"(?:m|met(?:er|re)s?){_PER}(?:s|sec(?:ond)?s?|sekunde)|m[ ·.]?s\^?[-−]1|mps",
    "km/h": rf"(?:km|kilomet(?:er|re)s?){_PER}(?:h|hr|hour|stunde)|km ?h\^?[-−]1|kph|kmh",
    "mph": rf"(?:mi|miles?){_PER}(?:h|hr|hour)",
    "knots": "knot|kts",
}
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_LENGTH = re.compile(r"(?:pt)?(\d{1,4})[ -]?(s|m|h)(?:ec(?:ond)?|in(?:ute)?|ou?r|r)?s?")


def unit_in(name: str) -> str | None:
    """The one unit that a name gives, looking in its brackets first."""
    if _MULTIPLE.search(text := _with_symbols(name)):
        return None
    text = _SIZE.sub(lambda match: match[1] or " ", text)
    for part in (" ".join(_BRACKETS.findall(text)), text):
        if found := set(_UNIT.findall(part)):
            letter = r"\bw[)\]]|[ _]w$|^w$|[(\[]j[)\]]|_j$|^j$"  # elsewhere it may be a label
            if len(found) > 1 or (found < {"w", "j"} and not re.search(letter, text)):
                return None
            return UNITS[found.pop()]
    return None


def as_unit(cell: object) -> str | None:
    """The unit that is all that a cell holds."""
    return UNITS.get(_with_symbols(str(cell)).strip("()[] ").replace(" ", ""))


def names_other_unit(name: str) -> bool:
    """Whether a name in which `unit_in` finds nothing still says that it is not in MW."""
    symbols = r"[km]?var?h?|[kgt]w[hp]?|mwh|wh|w m2|amps?|hp|pu|percent"
    return "%" in name or has_word(name, symbols)


def seconds_in(cell: str) -> int | None:
    """The length that a cell such as `60min` or `PT30M` gives."""
    match = _LENGTH.fullmatch(cell.strip().lower())
    return int(match[1]) * {"s": 1, "m": 60, "h": 3600}[match[2]] or None if match else None


def stem(name: str) -> str:
    """The words of a name without its unit and anything in brackets."""
    return words(_UNIT.sub(" ", _BRACKETS.sub(" ", _with_symbols(name))))


@lru_cache(maxsize=2**12)
def _with_symbols(name: str) -> str:
    """The plain name, with `k W` and `kilowatts` as `kw`."""

    def symbol(match: re.Match[str]) -> str:
        unit = "j" if match["joule"] else "wh" if match["hours"] else "w"
        if match["prefix"] or re.match(_PER, match.string[match.end() :]):
            return f"{(match['prefix'] or '')[:1]}{unit}"
        return f"({unit})"  # as a lone letter counts only in brackets

    text = _SPELLED.sub(symbol, unjoined(re.sub(r"(?<![A-Za-z])mW(?=h?(?![a-z]))", "milliw", name)))
    for unit, spellings in _SPELLED_SPEEDS.items():
        text = re.sub(rf"{_START}(?:{spellings}){_END}", unit, text)
    return text
