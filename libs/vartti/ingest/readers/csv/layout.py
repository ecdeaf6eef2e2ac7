"""Finds a CSV file's header, delimiter and width from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

import pyarrow as pa

from vartti.common.errors import Refusal, counted
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import ReadOptions
from vartti.ingest.readers.values import plain_series
from vartti.ingest.readers.values.headers import Header, count_known_headings, read_header
from vartti.ingest.readers.values.ids_and_codes import shown
from vartti.ingest.readers.values.locale_hints import LocaleHints

DELIMITERS = ",;\t|"
_SAMPLE_ROWS = 20


@dataclass(frozen=True)
class Layout:
    file: str
    options: ReadOptions
    header: Header
    delimiter: str
    width: int
    """The fields of a row, which may end in empty ones that have no heading."""
    headings: tuple[str, ...]
    """The header's fields, up to the last that is not empty."""
    top: tuple[str, ...]
    """The title lines and the header, which is empty if there is none."""
    hints: LocaleHints | None = None
    """Set for a file that is read in parts, so that a row is read alike in any of them."""

    @property
    def warnings(self) -> list[str]:
        titles = [line for line in self.top[:-1] if not is_blank(line) and not line.lower().startswith("sep=")]
        passed = f"Passed over {counted(len(titles), 'line')} above the header, from {shown(''.join(titles[:1]))} on."
        return [passed] if titles else []


def is_blank(line: str) -> bool:
    return not line.strip(DELIMITERS + ' "\r\n\xa0\x1a\ufeff')


def fields_of(record: str, delimiter: str) -> list[str] | None:
    """Splits a record into its fields. Returns None if its quotes do not add up."""
    if '"' not in record:
        return record.split(delimiter)
    for attempt in (record, record.rstrip(" ").replace(f'" {delimiter}', f'"{delimiter}')):
        try:
            return next(csv.reader([attempt], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            continue
    return None


def first_lines(content: bytes) -> list[str]:
    lines = content[: limits.HEAD_BYTES].decode(errors="ignore").split("\n")
    return [line.rstrip("\r") for line in lines[: limits.TITLE_LINES + _SAMPLE_ROWS]]


def find_layout(file: str, lines: list[str], options: ReadOptions) -> Layout:
    try:
        at, delimiter = _find_header(file, lines, options)
        header = read_header(file, _named(fields_of(lines[at], delimiter) or []), options)
    except Refusal:
        if layout := _series_layout(file, lines, options):
            return layout
        raise
    return _layout(file, options, header, delimiter, lines[: at + 1], lines[at + 1 :])


def _series_layout(file: str, lines: list[str], options: ReadOptions) -> Layout | None:
    """Finds the layout of a file whose rows start with a time and a number."""
    filled = [line for line in lines if not is_blank(line)]
    for delimiter in reversed(DELIMITERS):  # the comma last, since it may be decimal
        rows = [fields_of(line, delimiter) or [] for line in filled]
        at = plain_series.first_row(rows)
        if at is not None and (header := plain_series.series_header(file, rows[:at], rows[at:], options)):
            top, least = filled[:at], max(header.positions.values()) + 1
            if top and len(_named(rows[at - 1])) >= least:
                return _layout(file, options, header, delimiter, top, filled[at:])
            # With no header, whatever follows a whole number between commas may be its decimals.
            split = delimiter == "," and not any("." in "".join(row[least - 1 : least]) for row in rows[at:])
            width = least if split else max(least, min(len(rows[at]), limits.COLUMNS))
            return Layout(file, options, header, delimiter, width, ("",) * width, (*top, ""))
    return None


def _named(headings: list[str]) -> list[str]:
    """Drops the empty fields at a header's end."""
    return headings[: max((at for at, heading in enumerate(headings, 1) if heading.strip()), default=0)]


def _layout(
    file: str, options: ReadOptions, header: Header, delimiter: str, top: list[str], below: list[str]
) -> Layout:
    fields = fields_of(top[-1], delimiter) or []
    width, headings = len(fields), _named(fields)
    rows = [fields_of(line, delimiter) or [] for line in below[:_SAMPLE_ROWS] if not is_blank(line)]
    # Some programs end the header with a delimiter, and some each row.
    widths = Counter(len(row) for row in rows if len(row) >= len(headings) and not any(row[len(headings) :]))
    if widths and width not in map(len, rows):
        usual = min(widths.most_common(1)[0][0], limits.COLUMNS)
        if usual < width or delimiter != "," or not any(_may_have_split_number(header, row) for row in rows):
            width = usual
    return Layout(file, options, header, delimiter, width, tuple(headings), tuple(top))


def _may_have_split_number(header: Header, row: list[str]) -> bool:
    """Tells whether the row's extra field may come from an unquoted decimal comma."""
    decimals = [column.name for column in header.dataset.columns if pa.types.is_decimal(column.type.arrow)]
    pairs = [",".join(row[at : at + 2]) for name, at in header.positions.items() if name in decimals]
    return any(re.fullmatch(r"\s*-?\d+,\d+\s*", pair) for pair in pairs)


def _find_header(file: str, lines: list[str], options: ReadOptions) -> tuple[int, str]:
    """Finds the first line with three known headings, or else with the most, and its delimiter."""
    most, found = 0, (0, ",")
    for at, line in enumerate(lines[: limits.TITLE_LINES + 1]):
        for delimiter in DELIMITERS:
            if delimiter in line and (known := count_known_headings(fields_of(line, delimiter) or [], options)) > most:
                most, found = known, (at, delimiter)
        if most >= 3:
            break
    if not most:
        start = shown(next((line for line in lines if not is_blank(line)), ""))
        delimiter = next((mark for mark in reversed(DELIMITERS) if mark in "".join(lines)), ",")
        nor = plain_series.why_no_series([fields_of(line, delimiter) or [] for line in lines])
        raise Refusal(
            f"{file} has no header that names a dataset's columns in its first {limits.TITLE_LINES + 1} lines: it "
            f"starts with {start}. Add a first line such as metering_point_id,start,resolution,kwh, or give --rename."
            f"{nor} docs/files.md lists the formats."
        )
    return found
