"""Recognises what companies' portals and price lists give: rows of a time and a number, under any header or none."""

import re
from collections.abc import Sequence
from dataclasses import replace

from vartti.common.errors import Refusal
from vartti.ingest.readers.batch import ReadOptions
from vartti.ingest.readers.values import units
from vartti.ingest.readers.values.headers import Header, column_named, read_header
from vartti.ingest.readers.values.ids_and_codes import shown, tidy
from vartti.ingest.readers.values.times import is_moment, zone_in_heading
from vartti.market.datasets import MEASUREMENTS, PRICES

Rows = Sequence[Sequence[str]]

_NUMBER = re.compile(r"[-+−]?[\d.,' \u202f]*\d[ a-zA-Z€/]{0,9}")
_PRICE = re.compile(r"hinta|price|pris|spot", re.I)
_END = re.compile(r"\b(end|to|until|slut\w*|loppu\w*|päätty\w*)\b", re.I)
_VAT = re.compile(r"\b(alv|vat|moms|tax|veroll|arvonlisä)(?!t)", re.I)
_NO_VAT = re.compile(
    r"\b(alv|vat|moms)\W*0(?![.,]?\d*[1-9])|\b(ilman|ei sis|veroton|without|ex[ck]?l?\b|exclud|utan)", re.I
)


def first_row(rows: Rows) -> int | None:
    """Finds where the rows of a time and a number begin. Those at the top may lack their number."""
    at = next((at for at, row in enumerate(rows) if _number_at(row)), None)
    while at and len(rows[at - 1]) > 1 and (is_moment(rows[at - 1][0]) or _is_number(rows[at - 1][1])):
        at -= 1
    return at


def series_header(file: str, above: Rows, rows: Rows, options: ReadOptions) -> Header | None:
    """Reads the first column as `start` and the first number as the value, unless a heading says otherwise."""
    at = min(filter(None, map(_number_at, rows)))
    headings = list(above[-1]) if above and len(above[-1]) > at else [""] * (at + 1)
    named = column_named(headings[0]), column_named(headings[at])
    if (
        options.header_reader
        or named[0] not in (None, "start")
        or named[1] not in (None, *units.VALUE_COLUMNS.values())
    ):
        return None
    about = " ".join(row[at].strip() for row in above if len(row) > at).strip()
    unit = units.unit_named(about) or units.unit_named(options.unit or "")
    guessed = unit.dataset if unit else PRICES.name if _PRICE.search(about) else MEASUREMENTS.name
    dataset = options.dataset or guessed
    if dataset not in units.VALUE_COLUMNS:
        return None
    _refuse_other_values(file, dataset, headings[0], about, [" ".join(row) for row in above[:-1]])
    value = units.VALUE_COLUMNS[dataset]
    renamed = ["start", *[""] * (at - 1), value, *headings[at + 1 :]]
    header = read_header(file, renamed, replace(options, dataset=dataset))
    note = f"Read the first column as start, and {shown(about) if about else 'the number after it'} as {dataset}."
    # A zone beside a date may be that of the export's own time stamp.
    zone = zone_in_heading(" ".join(row[0] for row in above if row and not re.search(r"20\d\d", row[0])))
    return replace(
        header,
        warnings=(f"{note} The times are in {zone}, as their heading says." if zone else note, *header.warnings),
        value_heading=about,
        start_zone=zone,
        dataset_is_a_guess=not (options.dataset or options.unit),
    )


def _refuse_other_values(file: str, dataset: str, time_heading: str, about: str, titles: Sequence[str]) -> None:
    if _END.search(time_heading) and not re.search("start|from|alk", time_heading, re.I):
        raise Refusal(f"{file} has the ends of its intervals in {shown(time_heading)}. Put their starts first.")
    if dataset == PRICES.name and not _NO_VAT.search(about):
        for text in (about, *titles):
            if _VAT.search(text) and not _NO_VAT.search(text):
                raise Refusal(f"{file} has prices with VAT: {shown(text)}. Export the spot prices without VAT.")
    if not units.unit_named(about) and units.OTHER_UNIT.search(about):
        raise Refusal(f"{file} has {shown(about)} after the time. Put the energy or the price in euros there.")


def _number_at(row: Sequence[str]) -> int | None:
    """Returns the place of the number in a row that starts with a time, and perhaps with its end too."""
    if len(row) < 2 or not is_moment(row[0]):
        return None
    at = 2 if len(row) > 2 and not _is_number(row[1]) and is_moment(row[1]) else 1
    return at if _is_number(row[at]) else None


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell[:100]) or "")) and cell.count(".") < 2
