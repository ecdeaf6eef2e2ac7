"""Reads an xlsx workbook, which has a dataset on each sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries

from vartti.common.errors import Refusal, counted, some_of
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.check import check_cells
from vartti.ingest.readers.formats import archives, price_exports
from vartti.ingest.readers.formats.arrow_tables import csv_line
from vartti.ingest.readers.values import plain_series
from vartti.ingest.readers.values.cells import DistinctTexts, Records
from vartti.ingest.readers.values.headers import Header, count_known_headings, read_header
from vartti.ingest.readers.values.locale_hints import is_registered, locale_hints_of

Rows = dict[int, list[str]]
"""The rows that hold something, by their numbers."""

_LAST_ROW = 1_048_576
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"')
_UNCOMPUTED = re.compile(rb'<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')


class _Number(str):
    """The spelling of a cell that holds a number, not text."""


def read_workbook(
    file: str, content: bytes, archive: zipfile.ZipFile, options: ReadOptions, budget: archives.UnpackBudget
) -> Iterator[Batch]:
    _check_parts(file, archive, budget)
    with archives.damage_refused(file, "a workbook"), warnings.catch_warnings(action="ignore"):
        sheets, hidden = _sheets(file, content, archive)
    tops = {name: number for name, rows in sheets.items() if (number := _header_row(rows, options)) is not None}
    tops = tops or {name: 0 for name, rows in sheets.items() if plain_series.first_row(_top(rows)) is not None}
    if not tops:
        nor = plain_series.why_no_series(_top(max(sheets.values(), key=len, default={})))
        raise Refusal(f"{file} has no sheet with a header that names a dataset's columns. Add one above the data.{nor}")
    others = [*hidden, *(name for name, rows in sheets.items() if rows and name not in tops)]
    notes = [f"Passed over sheets that are hidden or have no known header: {some_of(others)}."] if others else []
    for name, number in tops.items():
        batch = _read_sheet(f"{file}/{name}", sheets[name], number, options)
        yield replace(batch, warnings=[*batch.warnings, *notes])
        notes = []


def _check_parts(file: str, archive: zipfile.ZipFile, budget: archives.UnpackBudget) -> None:
    size = sum(part.file_size for part in archive.infolist())
    if size > limits.WORKBOOK_BYTES:
        raise Refusal(f"{file} unpacks to more than {limits.WORKBOOK_BYTES // limits.MB} MB. Save its sheets as CSV.")
    budget.spend(0, len(archive.infolist()))
    cells = 0
    for part in archive.infolist():
        source = archives.in_zip(file, archive, part).whole(budget).replace(b"\0", b"")
        if b"<!DOCTYPE" in source and part.filename.endswith(".xml"):
            raise Refusal(f"{file} has a DOCTYPE, whose entities are never expanded here. Save it again.")
        cells += sum(map(source.count, (b"<c ", b"<c>", b":c "))) if "worksheets/" in part.filename else 0
        _refuse_too_many(file, cells)


def _refuse_too_many(file: str, cells: int) -> None:
    if cells > limits.WORKBOOK_CELLS:
        raise Refusal(f"{file} has more than {limits.WORKBOOK_CELLS:,} cells. Save its sheets as CSV.")


def _sheets(file: str, content: bytes, archive: zipfile.ZipFile) -> tuple[dict[str, Rows], list[str]]:
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets: dict[str, Rows] = {}
    cells = 0
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        source = archive.read(sheet._worksheet_path)
        if formula := _UNCOMPUTED.search(source):
            raise Refusal(
                f"{file}/{sheet.title} has a formula in {formula[1].decode()} that has never been worked out. "
                "Open the workbook in a spreadsheet, and save it."
            )
        sheet.reset_dimensions()  # Some programs state them wrongly.
        rows = sheets[sheet.title] = {}
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells += len(row)
            _refuse_too_many(file, cells if number <= _LAST_ROW else limits.WORKBOOK_CELLS + 1)
            texts = [_text(cell) for cell in row]
            while texts and not texts[-1].strip():
                texts.pop()
            if texts:
                rows[number] = texts
        _fill_merged(file, rows, source)
    return sheets, [sheet.title for sheet in book.worksheets if sheet.title not in sheets]


def _fill_merged(file: str, rows: Rows, source: bytes) -> None:
    """Copies the value of cells that are merged downwards to each of their rows: only the first stores it."""
    filled = 0
    for merged in _MERGED.findall(source):
        column, top, _, bottom = range_boundaries(merged.decode())
        filled += abs(bottom - top)
        _refuse_too_many(file, filled)
        if len(rows.get(top, [])) >= column and count_known_headings(rows[top]) < 2:
            for row in filter(None, map(rows.get, range(top + 1, bottom + 1))):
                row += [""] * (column - len(row))
                row[column - 1] = rows[top][column - 1]


def _text(cell: Any) -> str:
    """Spells a cell's value as the spreadsheet knows it: to 15 digits, and to the second."""
    value = cell.value
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500) if value.year < 9999 else value).isoformat(" ", "seconds")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    number = f"{value:.15G}"
    if re.fullmatch(r"[0#.,]+ ?%", cell.number_format):
        return _Number(f"{Decimal(number).scaleb(2):f}%")
    return _Number(number.zfill(len(cell.number_format)) if re.fullmatch("0+", cell.number_format) else number)


def _header_row(rows: Rows, options: ReadOptions) -> int | None:
    top = {number: row for number, row in rows.items() if number <= limits.TITLE_LINES + 1}
    known = {
        number: 3 if price_exports.is_header(row) else min(3, count_known_headings(row, options))
        for number, row in top.items()
    }
    return max(known, key=known.__getitem__) if max(known.values(), default=0) >= 2 else None


def _top(rows: Rows) -> list[list[str]]:
    return [row + [""] * (2 - len(row)) for row in islice(rows.values(), limits.TITLE_LINES)]


def _find_header(file: str, rows: Rows, header_row: int, options: ReadOptions) -> tuple[Header, int]:
    """Reads the header, or else takes rows of a time and a number. Also gives the header's row, or 0 for none."""
    try:
        return read_header(file, rows.get(header_row, []), options), header_row
    except Refusal:
        top = _top(rows)
        at = plain_series.first_row(top)
        if at is None or not (header := plain_series.series_header(file, top[:at], top[at:], options)):
            raise
        return header, list(rows)[at - 1] if at else 0


def _read_sheet(file: str, rows: Rows, header_row: int, options: ReadOptions) -> Batch:
    if price_exports.is_header(rows.get(header_row, [])):
        width = max(map(len, _top(rows)))
        exported = [price_exports.Row(at, csv_line(row), row + [""] * (width - len(row))) for at, row in rows.items()]
        return price_exports.read_rows(file, exported, options)
    header, header_row = _find_header(file, rows, header_row, options)
    width = max(len(rows.get(header_row, [])), max(header.positions.values()) + 1)
    padded = {number: row + [""] * (width - len(row)) for number, row in rows.items() if number >= header_row}
    headings = padded.get(header_row)
    records = Records(*header.positions)
    if titles := len(rows) - len(padded):
        records.warnings.append(f"Passed over {counted(titles, 'row')} above the header.")
    for number, row in padded.items():
        if row == headings:
            continue
        if not any(map(str.isdigit, "".join(row))) and count_known_headings(row) >= 3:
            raise Refusal(f"{file} has another header on row {number}. Put each table on a sheet of its own.")
        if len(row) > width:
            records.warnings.append("Ignored values that have no heading above them.")
        records.add(number, csv_line(row), [_unmistakable(row[at]) for at in header.positions.values()])
    # Only what was typed as text tells how such text is to be read.
    typed = {
        name: DistinctTexts.of(
            [row[at] for row in padded.values() if row != headings and not isinstance(row[at], _Number)]
        )
        for name, at in header.positions.items()
    }
    cells = header.describing(records.cells())
    hints = replace(locale_hints_of(typed, header.dataset), registered=is_registered(cells.columns))
    return check_cells(file, header.dataset, cells, options, hints)


def _unmistakable(text: str) -> str:
    """Pads a number cell's 1.234 to 1.2340, so that it has decimals whatever mark the text cells use."""
    return f"{text}0" if isinstance(text, _Number) and re.fullmatch(r"-?\d+\.\d{3}", text) else text
