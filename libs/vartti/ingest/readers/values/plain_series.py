"""Recognises what companies' portals and price lists give: rows of a time and a number, under any header or none."""

import re
from collections.abc import Sequence
from dataclasses import replace

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import ReadOptions
from vartti.ingest.readers.values import units, value_headings
from vartti.ingest.readers.values.headers import Header, column_named, read_header
from vartti.ingest.readers.values.ids_and_codes import shown, tidy
from vartti.ingest.readers.values.times import is_moment, zone_in_heading
from vartti.market.datasets import MEASUREMENTS

Rows = Sequence[Sequence[str]]

_NUMBER = re.compile(r"[-+−]?[\d.,' \u202f]*\d[ a-zA-Z€/]{0,9}")
_CLOCK = re.compile(r"\s*\d\d?:\d\d(:\d\d)?(\s?[-–]\s?\d\d?:\d\d)?\s*")
_END = re.compile(r"\b(end|to|until|slut\w*|loppu\w*|päätty\w*)\b", re.I)


def first_row(rows: Rows) -> int | None:
    """Finds where the rows of a time and a number begin. Those at the top may lack their number."""
    at = next((at for at, row in enumerate(rows) if _number_at(row)), None)
    while at and len(rows[at - 1]) > 1 and (is_moment(rows[at - 1][0]) or _is_number(rows[at - 1][1])):
        at -= 1
    return at


def series_header(file: str, above: Rows, rows: Rows, options: ReadOptions) -> Header | None:
    """Reads the first column as `start`, and as the value the number that is headed so, or else the first."""
    first = min(filter(None, map(_number_at, rows)))
    headings = list(above[-1][: limits.COLUMNS + 1]) if above and len(above[-1]) > first else [""] * (first + 1)
    named = column_named(headings[0]), column_named(headings[first])
    if (
        options.header_reader
        or named[0] not in (None, "start")
        or named[1] not in (None, *units.VALUE_COLUMNS.values())
    ):
        return None
    above_each = [[row[at] for row in above if len(row) > at] for at in range(len(headings))]
    names = [value_headings.heading_of(texts) for texts in above_each]
    at = value_headings.value_place(names, first, options.dataset or value_headings.dataset_headed(options.unit or ""))
    about = " ".join(text.strip() for text in above_each[at]).strip()
    unit = units.unit_named(about) or units.unit_named(options.unit or "")
    dataset = options.dataset or (
        unit.dataset if unit else value_headings.dataset_headed(names[at]) or MEASUREMENTS.name
    )
    if dataset not in units.VALUE_COLUMNS:
        return None
    _refuse_other_times(file, headings[0], [row[0] for row in rows if _number_at(row)])
    value_headings.refuse_other_values(file, dataset, names[at], [" ".join(row) for row in above[:-1]])
    value = units.VALUE_COLUMNS[dataset]
    renamed = ["start", *[""] * (first - 1), *headings[first:at], value, *headings[at + 1 :]]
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


def _refuse_other_times(file: str, heading: str, cells: Sequence[str]) -> None:
    if _END.search(heading) and not re.search("start|from|alk", heading, re.I):
        raise Refusal(f"{file} has the ends of its intervals in {shown(heading)}. Put their starts first.")
    if all(len(cell.strip()) <= len("2026-01-31") for cell in cells):
        raise Refusal(
            f"{file} has days with no time of day in its first column, such as {shown(cells[0])}. "
            "Export hours or quarters of an hour, with the day and the time in one column."
        )


def _number_at(row: Sequence[str]) -> int | None:
    """Returns the place of the number in a row that starts with a time, and perhaps with its end too."""
    if len(row) < 2 or not is_moment(row[0]):
        return None
    at = 2 if len(row) > 2 and not _is_number(row[1]) and (is_moment(row[1]) or _CLOCK.fullmatch(row[1])) else 1
    return at if _is_number(row[at]) else None


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell[:100]) or "")) and cell.count(".") < 2
