"""Reads what companies' portals and price lists give: rows of a time and numbers, under any header or none.

A column is taken only if it is the one that can hold the values, or the user names it.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from vartti.common.errors import Refusal, some_of
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import ReadOptions
from vartti.ingest.readers.values import units, value_headings
from vartti.ingest.readers.values.headers import Header, column_named, read_header
from vartti.ingest.readers.values.ids_and_codes import folded, is_number, shown
from vartti.ingest.readers.values.times import is_moment, why_unreadable, zone_in_heading
from vartti.market.datasets import DATASETS, MEASUREMENTS, PRICES

Rows = Sequence[Sequence[str]]

_CLOCK = re.compile(r"\s*\d\d?:\d\d(:\d\d)?(\s?[-–]\s?\d\d?:\d\d)?\s*")
_END = re.compile(r"\b(end|ending|to|until|slut\w*|loppu\w*|päätty\w*)\b")
_SHOWN_VALUES = 3


class _Column(NamedTuple):
    at: int
    heading: str
    about: str
    """All the texts above it, of which any may name its unit."""
    cells: Sequence[str]

    @property
    def name(self) -> str:
        """Its heading, or else its number."""
        return self.heading or str(self.at + 1)

    def __str__(self) -> str:
        return f"{shown(self.name)} ({', '.join(map(shown, self.cells[:_SHOWN_VALUES]))})"


def first_row(rows: Rows) -> int | None:
    """Finds where the rows of a time and numbers begin. Those at the top may lack their number, or a sound time."""
    at = next((at for at, row in enumerate(rows) if _has_time_and_number(row)), None)
    time_at = 0 if at is None else _first_filled(rows[at])
    while at and len(row := rows[at - 1][time_at:]) > 1 and (is_moment(row[0]) or is_number(row[1])):
        at -= 1
    return at


def why_no_series(rows: Rows) -> str:
    """Says why rows are not a time and a number, going by one from their middle. Says nothing if none has a digit."""
    if not (rows := [row for row in rows if re.search(r"\d", "".join(row))]):
        return ""
    time, *others = (row := rows[len(rows) // 2])[_first_filled(row) :]
    if is_moment(time):
        cause = f"{shown(time)} is followed by {some_of(map(shown, others)) or 'nothing'}. Write a bare number there."
    elif any(map(is_moment, others[: limits.COLUMNS])):
        cause = f"{shown(time)} comes before the time. Put the times in the first column."
    else:
        cause = f"{shown(time)} {why_unreadable(time, 'a time. Write it as 31.1.2026 22:00')}"
    return f" Nor are its rows a time and a number: {cause}"


def series_header(file: str, above: Rows, rows: Rows, options: ReadOptions) -> Header | None:
    """Reads the first column as `start`, and the values from the columns that are named, or from the only one."""
    rows = [row[: limits.COLUMNS + 1] for row in rows if _has_time_and_number(row)]
    time, *others = _columns(above, rows)
    if options.header_reader or column_named(options.own_heading(time.heading)) not in (None, "start"):
        return None
    if all(len(cell.strip()) <= len("2026-01-31") for cell in time.cells):
        raise Refusal(
            f"{file} has days with no time of day in its first column, such as {shown(time.cells[0])}. "
            "Export hours or quarters of an hour, with the day and the time in one column."
        )
    numbers = [column for column in others if any(map(is_number, column.cells)) and not options.ignores(column.name)]
    stated = units.unit_named(options.unit or " ".join(column.about for column in numbers[:1]))
    is_price = value_headings.is_price(" ".join(column.heading for column in numbers[:1]))
    dataset = options.dataset or (stated.dataset if stated else PRICES.name if is_price else MEASUREMENTS.name)
    if dataset not in units.VALUE_COLUMNS:
        return None
    wanted = {} if options.dataset or options.unit else {f"--dataset {dataset}": "what its numbers are"}
    chosen, choice = _value_columns(file, dataset, numbers, options)
    if dataset == PRICES.name:
        value_headings.refuse_other_prices(file, chosen[0].heading, [" ".join(row) for row in above[:-1]])
    if options.stamped_at is None and _END.search(words := value_headings.words_of(time.heading)):
        wanted |= {} if re.search("start|from|alk", words) else {"--stamped-at end": "that its times are ends"}

    value, headings = units.VALUE_COLUMNS[dataset], [""] * (len(others) + time.at + 1)
    for column in others:
        is_its_value = column_named(column.heading) in units.VALUE_COLUMNS.values()
        if not (is_its_value or _is_the_end(column, time) or column in chosen):
            headings[column.at] = column.heading if column in numbers else column.name * bool(column.cells)
    headings[time.at], headings[chosen[0].at] = "start", value
    header = read_header(file, headings, replace(options, dataset=dataset, column=(), stamped_at=None))
    parts = {f"{value} {column.at}" if nth else value: column for nth, column in enumerate(chosen)}
    # A zone beside a date may be that of the export's own time stamp.
    above_times = (row[time.at] for row in above if len(row) > time.at and not re.search(r"20\d\d", row[time.at]))
    zone = zone_in_heading(" ".join(above_times))
    note = f"Read the first column as the time, and {' + '.join(shown(column.name) for column in chosen)} as {dataset}."
    return replace(
        header,
        positions=header.positions | {name: column.at for name, column in parts.items()},
        warnings=(f"{note} The times are in {zone}, as their heading says." if zone else note, *header.warnings),
        said=replace(
            header.said,
            values={name: column.about for name, column in parts.items()},
            start_zone=zone,
            is_plain_series=True,
            kind=None if options.column else value_headings.kind_named(chosen[0].heading),
            wanted=wanted | choice,
        ),
    )


def _value_columns(
    file: str, dataset: str, numbers: Sequence[_Column], options: ReadOptions
) -> tuple[list[_Column], dict[str, str]]:
    """Gives the columns to read, and the flag that must confirm them if they were neither named nor the only one."""
    listed = some_of(map(str, numbers), 12) or "none"
    if options.column:
        named = [
            [column for column in numbers if folded(name) in (folded(column.name), str(column.at + 1))]
            for name in options.column
        ]
        if any(len(found) != 1 for found in named) or (dataset == PRICES.name and named[1:]):
            which, wrong = "one" if dataset == PRICES.name else "each", some_of(map(shown, options.column))
            raise Refusal(
                f"{file} has these columns of numbers: {listed}. "
                f"Give --column the heading or the number of {which} that you mean, and not {wrong}."
            )
        return list({found[0].at: found[0] for found in named}.values()), {}
    other_fields = set(DATASETS[dataset].names) - {units.VALUE_COLUMNS[dataset]}
    free = [column for column in numbers if column_named(options.own_heading(column.heading)) not in other_fields]
    fitting = [column for column in free if value_headings.may_hold(column.heading, dataset)]
    if not fitting:
        what = "the energy of each interval" if dataset == MEASUREMENTS.name else "Finland's spot price in euros"
        vat = " without VAT" * (dataset == PRICES.name)
        raise Refusal(
            f"{file} has no column that is headed as {what}{vat}, only {listed}. Export that, or name it with --column."
        )
    if not fitting[1:] and (dataset != PRICES.name or value_headings.is_spot_price(fitting[0].heading)):
        return fitting, {}
    if not fitting[1:]:
        return fitting, {f"--column {shlex.quote(fitting[0].name)}": f"that {fitting[0]} is Finland's day-ahead price"}
    several = " (give several to add them up)" * (dataset == MEASUREMENTS.name)
    return fitting[:1], {"--column NAME": f"which of {some_of(map(str, fitting), 12)} to read{several}"}


def _columns(above: Rows, rows: Rows) -> list[_Column]:
    """Lists the columns from that of the times on. A line above the rows is a title unless it reaches a number."""
    first, reach = (
        _first_filled(rows[0]),
        min(next(at for at, cell in enumerate(row) if is_number(cell)) for row in rows),
    )
    has_header = bool(above) and len(above[-1]) > reach
    columns = []
    for at in range(first, len(above[-1][: limits.COLUMNS + 1]) if has_header else min(map(len, rows))):
        texts = [text for row in above if len(row) > at and (text := row[at].strip())]
        heading = value_headings.heading_of(texts) if has_header or at == first else ""
        cells = [row[at] for row in rows if len(row) > at and row[at].strip()]
        columns.append(_Column(at, heading, " ".join(texts), cells))
    return columns


def _is_the_end(column: _Column, time: _Column) -> bool:
    return column.at == time.at + 1 and all(is_moment(cell) or _CLOCK.fullmatch(cell) for cell in column.cells)


def _has_time_and_number(row: Sequence[str]) -> bool:
    at = _first_filled(row)
    return len(row) > at + 1 and is_moment(row[at]) and any(map(is_number, row[at + 1 : limits.COLUMNS]))


def _first_filled(row: Sequence[str]) -> int:
    return next((at for at, cell in enumerate(row) if cell.strip()), 0)
