"""Tells whether a column that is not read could change what the others mean."""

import re

from vartti.ingest.readers.formats.portal import QUALITIES
from vartti.ingest.readers.values.cells import DistinctTexts
from vartti.ingest.readers.values.ids_and_codes import folded, is_number, tidy
from vartti.ingest.readers.values.times import is_moment
from vartti.ingest.readers.values.value_headings import words_of
from vartti.market.quality import QUALITY_NAMES

_MOST_LOOKED_AT = 1000
_TELLING = re.compile(
    r"status|state|(?<!lämpö)tila\b|laatu|qual|kvalit|flag|valid|voimassa|cancel|peru[ut]|delet|poistet|activ|päätty|loppu|slut"
    r"|\b(end|ends|ended|to|until|expir\w*|unit|yksikkö|direction|suunta|currency|area|alue|factor|kerroin|multiplier)\b"
)
_HARMLESS = {
    "active",
    "voimassa",
    "final",
    "kwh",
    "eur",
    "fi",
    "ok",
    *(word for word, to in QUALITIES.items() if to == "ok"),
}
_STATES = {
    *QUALITY_NAMES[1:],
    *QUALITIES,
    "cancelled",
    "canceled",
    "deleted",
    "ended",
    "inactive",
    "peruttu",
    "päättynyt",
}
_IN_THE_TIMES = {"day", "end", "to", "endtime", "loppuaika"}
"""What a series' starts and resolutions say already."""


def telling_values(heading: str, column: DistinctTexts, of_a_series: bool) -> list[str]:
    """Gives a few of an unused column's values if it has a status or a date, and none if it is harmless.

    Beside meter values or prices, any text that varies from row to row may be a status.
    """
    texts = [text for cell in column.spellings[:_MOST_LOOKED_AT].to_pylist() if (text := tidy(cell))]
    lower = {text.lower() for text in texts}
    if (len(lower) == 1 and lower <= _HARMLESS) or folded(heading) in {
        "registeredat",
        *(_IN_THE_TIMES if of_a_series else ()),
    }:
        return []
    words = [text for text in texts if not is_number(text)]
    varies = of_a_series and len(lower) > 1 and len(words) == len(texts)
    is_telling = _TELLING.search(words_of(heading)) or lower & _STATES or varies or any(map(is_moment, words))
    return texts[:3] if is_telling else []
