"""Which columns are named like prices, and the units of price, as files spell them."""

import re

from soo_gym.data.tables.names import role_of
from soo_gym.data.tables.text import has_word, unjoined

# What to multiply by for a price per MWh. Currencies are never converted.
PRICE = {"per MWh": 1.0, "per kWh": 1e3, "cents per MWh": 0.01, "cents per kWh": 10.0}
_PRICE_WORDS = r"\w*(?:prices?|preise?|pris|prijs)|prix|precio|prezzo|rrp|lb?mp|spp"
_EXPORT_WORDS = r"export\w*|feed ?in|sell\w*|outgoing|\w*einspeis\w*"
_PER = re.compile(r"([^(\[]*?)[ (\[]*(/|\bper\b|\bpro\b|\bpar\b|) ?\b([km])wh\b")
_CENTS = (
    r"\b(?:\w*cents?|centimes?|\w{0,3}cts?|pence|[öøo]re|snt|rappen|paise|[cp]|ceur|eurc|usd?c)\b|¢"
)
_MONEY = (
    r"[$€£¥₹₩₪₺₽]|\b(?:(?!vat|tax|gst|net|use|day|sum|max|min|avg|rp)[a-z]{3}|euros?|dollars?"
    r"|pounds?|kr|zł|kč|ft|price|rate)\b"
)


def price_unit_in(text: str) -> str | None:
    """The key of `PRICE` that a name gives, as `EUR/MWh`, `p/kWh` and `price_usd_kwh` do."""
    match = _PER.search(unjoined(text.replace("GBp", "pence")).replace("_", " "))
    if match is None:
        return None
    unit = f"per {'k' if match[3] == 'k' else 'M'}Wh"
    words = re.sub(r"\b(?:zone|region|node|area|tariff|group) \w\b", " ", match[1]).split()
    if re.search(_CENTS, " ".join(words[-3:])):
        return f"cents {unit}"
    last = "".join(words[-1:])
    # Without a slash or "per", only a currency tells a price from an amount of energy.
    stated = match[2] or (
        has_word(text, f"{_PRICE_WORDS}|eur|usd|gbp") and last not in ("", "price")
    )
    return unit if stated and (not last or re.search(_MONEY, last)) else None


def price_role(name: str) -> str | None:
    """Which of the two series of prices a column is named after, if any."""
    priced = has_word(name, _PRICE_WORDS) or (re.search("/|per", name) and price_unit_in(name))
    if not priced or role_of(name):
        return None
    return "export_price" if has_word(name, _EXPORT_WORDS) else "price"
