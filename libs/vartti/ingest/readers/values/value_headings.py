"""What a plain file's heading rules out. It never rules a column in, except a price that says only what it should."""

import re
from collections.abc import Sequence

from vartti.common.errors import Refusal
from vartti.ingest.readers.values import units
from vartti.ingest.readers.values.ids_and_codes import shown
from vartti.market.datasets import PRICES

_PRICE = re.compile(r"hinta|price|pris|spot")
_NO_ENERGY = re.compile(
    r"lämpötila|temp|kustannu|cost|kostnad|maksu|lukema|cumul|kumul|mätarställning|\blois|rea[ck]tiv|käyttöpaik|tunnus"
    r"|\b(id|status|tila|eur|[km]?(w|varh?|va)|gwh|m3)\b|[°%€]"
)
"""Temperatures, costs, a meter's running total, reactive energy, ids, codes and other units."""
_NO_PRICE = re.compile(r"kulutus|tuotanto|lämpötila|temp|\b(öre|sek|nok|dkk|se[1-4]|no[1-5]|dk[12]|ee|lv|lt|sys)\b|°")
_KINDS = {"consumption": "kulutus|consum|förbruk", "production": "tuotanto|produ[ck]tion"}
_VAT = re.compile(r"\b(alv|vat|moms|tax|veroll|arvonlisä)(?!t)")
_NO_VAT = re.compile(
    r"\b(alv|vat|moms)\W*0(?![.,]?\d*[1-9])|\b(ilman|ei sis|veroton|without|no (?=vat|tax)|ex[ck]?l?\b|exclud|utan)"
)
_OF_A_SPOT_PRICE = re.compile(
    r"(pörssi|tunti|spot|el)?(sähkön?)?(hinta|price|prices|pris)?|day|ahead|electricity|value|fi|finland|suomi|bzn"
    r"|alv|vat|moms|tax|ilman|ei|sis|a|veroton|without|no|ex[ck]?l?|excluding|utan|0"
)
_OTHER_MARKET = re.compile(
    r"imbalance|tasesähkö|balanskraft|säätö|regulat|intra ?day|päivänsisä|\b(sidc|ida ?\d|[am] ?frr)\b"
)


def words_of(heading: str) -> str:
    """Spells a heading in lower case with its words apart, so that `PriceNoTax` is `price no tax`."""
    return re.sub(r"(?<=[A-Za-zä][a-zä])(?=[A-Z][a-z])|_", " ", heading[:200]).lower()


def heading_of(texts: Sequence[str]) -> str:
    """Picks a column's heading from the texts above it: the last, with the one before if the last is a bare unit."""
    is_bare = texts and any(re.fullmatch(unit.spelling, texts[-1].lower().strip("()[]")) for unit in units.UNITS)
    return " ".join(texts[-2:] if is_bare else texts[-1:])


def is_price(heading: str) -> bool:
    return bool(_PRICE.search(heading.lower()))


def may_hold(heading: str, dataset: str) -> bool:
    """Tells whether a heading leaves room for a dataset's values."""
    if (unit := units.unit_named(heading)) and unit.dataset != dataset:
        return False
    if dataset == PRICES.name:
        return not (_has_vat(heading) or _NO_PRICE.search(_without_unit(heading)))
    return not (_NO_ENERGY.search(_without_unit(heading)) or (is_price(heading) and not unit))


def kind_named(heading: str) -> str | None:
    """Gives the kind of point whose energy a heading names, if it names just one."""
    named = [kind for kind, words in _KINDS.items() if re.search(words, words_of(heading))]
    return named[0] if len(named) == 1 else None


def is_spot_price(heading: str) -> bool:
    """Tells whether a heading has no word but those of Finland's day-ahead price without VAT."""
    return all(map(_OF_A_SPOT_PRICE.fullmatch, re.findall(r"[^\W_]+", _without_unit(heading))))


def refuse_other_prices(file: str, heading: str, titles: Sequence[str] = ()) -> None:
    """Refuses prices that their heading, a title or the file's name shows to be with VAT, or of another market."""
    for text in (heading, *titles):
        if _has_vat(text) and not says_no_vat(heading):
            raise Refusal(f"{file} has prices with VAT: {shown(text)}. Export the spot prices without VAT.")
    for text in (heading, *titles, re.split(r"[/\\]", file)[-1]):
        if _OTHER_MARKET.search(words_of(text)):
            raise Refusal(f"{file} has intraday or imbalance prices: {shown(text)}. Export the day-ahead prices.")


def says_no_vat(text: str) -> bool:
    return bool(re.search(f"{_VAT.pattern}|veroton", words := words_of(text)) and _NO_VAT.search(words))


def _has_vat(text: str) -> bool:
    return bool(_VAT.search(words_of(text))) and not says_no_vat(text)


def _without_unit(heading: str) -> str:
    unit = units.unit_named(heading)
    return re.sub(unit.spelling, " ", words_of(heading)) if unit else words_of(heading)
