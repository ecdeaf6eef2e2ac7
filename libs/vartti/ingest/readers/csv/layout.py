"""Finds a CSV file's header, delimiter and width from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

import pyarrow as pa

from vartti.common.errors import Refusal, counted
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import ReadOptions
from vartti.ingest.readers.csv.text import decoded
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
    """The title lines and the header."""
    hints: LocaleHints | None = None
    """Set for a file that is read in parts, so that a row is read alike in any of them."""

    @property
    def warnings(self) -> list[str]:
        titles = [line for line in self.top[:-1] if not is_blank(line) and not line.lower().startswith("sep=")]
        passed = f"Passed over {counted(len(titles), 'line')} above the header, from {shown(''.join(titles[:1]))} on."
        return [*self.header.warnings, *([passed] if titles else [])]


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
    lines = content[: limits.HEAD_BYTES].split(b"\n", limits.TITLE_LINES + _SAMPLE_ROWS)
    return [decoded(line).rstrip("\r") for line in lines[: limits.TITLE_LINES + _SAMPLE_ROWS]]


def find_layout(file: str, lines: list[str], options: ReadOptions) -> Layout:
    at, delimiter = _find_header(file, lines)
    headings = fields_of(lines[at], delimiter) or []
    width = len(headings)
    while not headings[-1].strip():
        headings.pop()
    header = read_header(file, headings, options)
    rows = [fields_of(line, delimiter) or [] for line in lines[at + 1 :][:_SAMPLE_ROWS] if not is_blank(line)]
    # Some programs end the header with a delimiter, and some each row.
    widths = Counter(len(row) for row in rows if len(row) >= len(headings) and not any(row[len(headings) :]))
    if widths and width not in map(len, rows):
        usual = min(widths.most_common(1)[0][0], limits.COLUMNS)
        if usual < width or delimiter != "," or not any(_may_have_split_number(header, row) for row in rows):
            width = usual
    return Layout(file, options, header, delimiter, width, tuple(headings), tuple(lines[: at + 1]))


def _may_have_split_number(header: Header, row: list[str]) -> bool:
    """Tells whether the row's extra field may come from an unquoted decimal comma."""
    decimals = [column.name for column in header.dataset.columns if pa.types.is_decimal(column.type.arrow)]
    pairs = [",".join(row[at : at + 2]) for name, at in header.positions.items() if name in decimals]
    return any(re.fullmatch(r"\s*-?\d+,\d+\s*", pair) for pair in pairs)


def _find_header(file: str, lines: list[str]) -> tuple[int, str]:
    """Finds the first line with three known headings, or else with the most, and its delimiter."""
    most, found = 0, (0, ",")
    for at, line in enumerate(lines[: limits.TITLE_LINES + 1]):
        for delimiter in DELIMITERS:
            if delimiter in line and (known := count_known_headings(fields_of(line, delimiter) or [])) > most:
                most, found = known, (at, delimiter)
        if most >= 3:
            break
    if not most:
        start = shown(next((line for line in lines if not is_blank(line)), ""))
        raise Refusal(
            f"{file} has no header that names a dataset's columns: it starts with {start}. "
            "Add a first line such as metering_point_id,start,resolution,kwh. docs/files.md lists the formats."
        )
    return found
