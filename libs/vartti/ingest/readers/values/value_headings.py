"""Tells from a plain file's headings which column holds its energies or prices, and refuses look-alikes."""

import re
from collections.abc import Sequence

from vartti.common.errors import Refusal
from vartti.ingest.readers.values import units
from vartti.ingest.readers.values.ids_and_codes import shown
from vartti.market.datasets import MEASUREMENTS, PRICES

_PRICE = re.compile(r"hinta|price|pris|spot", re.I)
_ENERGY = re.compile(r"kulutus|tuotanto|määrä|quantity|energ|consum|produ[ck]tion|usage|förbrukning|användning", re.I)
_NEITHER = re.compile(
    r"lämpötila|temp|kustannu|cost|kostnad|mittarilukema|cumul|kumul|mätarställning|\blois|rea[ck]tiv"
    r"|käyttöpaik|tunnus|\bid\b|(?<![a-z])([km]?(w|varh?|va)|gwh|öre|sek|nok|dkk|m3)(?![a-z])|[°%]",
    re.I,
)
"""Temperatures, costs, a meter's running total, reactive energy, ids, and other units and currencies."""
_OTHER_AREA = re.compile(r"(?<![A-Za-z])(SE[1-4]|NO[1-5]|DK[12]|EE|LV|LT|SYS)(?![A-Za-z])")
_VAT = re.compile(r"\b(alv|vat|moms|tax|veroll|arvonlisä)(?!t)", re.I)
_NO_VAT = re.compile(
    r"\b(alv|vat|moms)\W*0(?![.,]?\d*[1-9])|\b(ilman|ei sis|veroton|without|ex[ck]?l?\b|exclud|utan)", re.I
)


def dataset_headed(heading: str) -> str | None:
    """Returns the dataset whose values a heading names, by its unit or else by its words."""
    if unit := units.unit_named(heading):
        return unit.dataset
    return PRICES.name if _PRICE.search(heading) else MEASUREMENTS.name if _ENERGY.search(heading) else None


def heading_of(texts: Sequence[str]) -> str:
    """Picks a column's heading from the texts above it: the last, with the one before if the last is a bare unit."""
    texts = [text.strip() for text in texts if text.strip()]
    is_bare = texts and any(re.fullmatch(unit.spelling, texts[-1].lower().strip("()[]")) for unit in units.UNITS)
    return " ".join(texts[-2:] if is_bare else texts[-1:])


def value_place(headings: Sequence[str], first: int, dataset: str | None) -> int:
    """Returns the first column from `first` on that is headed as the dataset's values, or else `first`."""
    fitting = (
        at
        for at in range(first, len(headings))
        if (headed := dataset_headed(headings[at])) and dataset in (None, headed) and not _is_other(headings[at])
    )
    return next(fitting, first) if headings[first].strip() else first


def refuse_other_values(file: str, dataset: str, heading: str, titles: Sequence[str]) -> None:
    if dataset == PRICES.name and not _NO_VAT.search(heading):
        for text in (heading, *titles):
            if _VAT.search(text) and not _NO_VAT.search(text):
                raise Refusal(f"{file} has prices with VAT: {shown(text)}. Export the spot prices without VAT.")
    other_dataset = not units.unit_named(heading) and dataset_headed(heading) not in (None, dataset)
    if other_dataset or _is_other(heading):
        raise Refusal(
            f"{file} has {shown(heading)} after the time. "
            "Put the energy of each interval, or Finland's price in euros, there."
        )


def _is_other(heading: str) -> bool:
    rest = re.sub(r"[\d.,]+ ?%", "", heading) if dataset_headed(heading) == PRICES.name else heading  # a rate of VAT
    unit = units.unit_named(rest)
    return bool(_NEITHER.search(re.sub(unit.spelling, " ", rest.lower()) if unit else rest) or _OTHER_AREA.search(rest))
