"""A workbook whose formulas lead from the basis data to each invoice."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import IO, Any

import pyarrow as pa
from xlsxwriter import Workbook
from xlsxwriter.worksheet import Worksheet

from vartti.export.documents import PartyResult, Stamp, summed_by
from vartti.export.files.column_text import split_by
from vartti.export.files.destination import Destination
from vartti.export.files.long_sheet import Formula, append_rows
from vartti.export.files.parts import WrittenFile
from vartti.market.calendar import to_datetime
from vartti.market.money import EXACT, exact_sum, rounded
from vartti.market.words import Words

SHEET_ROWS = 1_048_575
"""What a sheet holds under its header."""
_FIRST_ROW = 5
"""The row at which the first two sheets' tables begin, counted from 1 as formulas do."""
_EUR, _EXACT, _KWH = "#,##0.00", "#,##0.00000000000", "#,##0.000000"
_QUARTER_TEXTS = ("grid_area_id", "supplier_id", "metering_point_id", "kind", "reason", "day", "start")
_QUARTER_NUMBERS = ("booked_kwh", "corrected_kwh", "posted_before_kwh", "eur_per_mwh", "posted_before_eur")
_SUM_TEXTS = ("grid_area_id", "supplier_id", "month")

Lines = Mapping[tuple[Any, ...], int]
"""Invoice lines' numbers, by grid operator, supplier and VAT rate. Rows are summed by that number,
since SUMIF would read an id as a pattern or a rounded number."""


def workbook_name(stamp: Stamp) -> str:
    return f"{stamp.prefix}basis.xlsx"


@dataclass(frozen=True)
class QuarterBook:
    """Writes a party's workbook on an executor."""

    out: Destination
    folders: Mapping[str, str]
    results: Mapping[str, PartyResult]
    quarters: Mapping[str, int]

    def __call__(self, party: str, _: int, batches: Iterator[pa.RecordBatch]) -> list[WrittenFile]:
        name = workbook_name(self.results[party].stamp)
        with self.out.open(self.folders[party], name) as file:
            write_quarter_book(file, self.results[party], self.quarters[party], batches)
        return [WrittenFile(party, name, self.quarters[party])]


def write_quarter_book(file: IO[bytes], result: PartyResult, quarters: int, batches: Iterable[pa.RecordBatch]) -> None:
    """Writes a party's workbook with a row for each posted quarter."""
    sheets = _Sheets(result, "book_quarters")
    with sheets.book:
        sheets.write_quarter_header(quarters)
    append_rows(
        sheets.content,
        file,
        quarters,
        (_quarter_columns(batch, sheets.line_numbers, sheets.invoiced_ids) for batch in batches),
    )


def monthly_book(result: PartyResult) -> bytes:
    """Returns a workbook of monthly sums, for a party that has more quarters than a sheet holds."""
    sheets = _Sheets(result, "book_fallback")
    with sheets.book:
        sheets.write_sums()
    return sheets.content.getvalue()


def _quarter_columns(batch: pa.RecordBatch, lines: Lines, invoiced_ids: Mapping[str, str]) -> list[pa.Array | Formula]:
    groups = split_by(batch, "dso_id", "supplier_id", "vat_pct")
    return [
        pa.concat_arrays(
            [pa.repeat(lines[dso, invoiced_ids[supplier], rate], len(rows)) for (dso, supplier, rate), rows in groups]
        ),
        batch["vat_pct"],
        Formula('(F#-E#)*H#/1000*IF(M#="production",-1,1)-I#', batch["amount_eur"]),
        Formula("F#-E#-G#", batch["delta_kwh"]),
        *(batch[name] for name in (*_QUARTER_NUMBERS, *_QUARTER_TEXTS)),
    ]


class _Sheets:
    def __init__(self, result: PartyResult, note: str) -> None:
        self.result, self.words, self.content = result, Words(result.language), BytesIO()
        self.note = self.words(note)
        self.book = Workbook(self.content, {"in_memory": True})
        self.book.set_properties({"created": to_datetime(result.stamp.at).replace(tzinfo=None)})
        self.invoices = self.book.add_worksheet(self.words("invoices")) if result.invoices else None
        names = ("book_lines", "book_errors", "book_basis")
        self.lines, errors, self.basis = (self.book.add_worksheet(self.words(name)) for name in names)
        self.invoiced_ids = {month_sum.supplier_id: month_sum.invoiced_id for month_sum in result.sums}
        self.line_numbers = self._write_lines()
        self._write_errors(errors)

    def _write_errors(self, sheet: Worksheet) -> None:
        """Writes the largest errors, and one more row for all that they leave of the postings."""
        result, words = self.result, self.words
        by_id = {error.error_id: error for role in result.roles for error in result.errors[role]}
        errors = sorted(by_id.values(), key=lambda error: (-abs(error.amount_eur), error.error_id))
        headings = [
            *map(words, ("error_id", "point", "supplier", "first_day", "last_day", "cause")),
            "kWh",
            words("net_eur"),
        ]
        sheet.write_string(0, 0, words("book_errors_note"))
        self._write_header(sheet, 2, headings, (*["@"] * 6, _KWH, _EUR))
        sheet.set_column(5, 5, 55)
        for row, error in enumerate(errors, start=3):
            texts = (
                error.error_id,
                error.metering_point_id,
                error.supplier_id,
                str(error.first_day),
                str(error.last_day),
            )
            _write_row(sheet, row, (*texts, error.cause(words), error.delta_kwh, error.amount_eur))
        posted_eur, listed_eur = (exact_sum(row.amount_eur for row in rows) for rows in (result.sums, errors))
        if rest_eur := EXACT.subtract(posted_eur, listed_eur):
            _write_row(sheet, 3 + len(errors), (*[None] * 5, words("book_smaller"), None, rest_eur))

    def _write_lines(self) -> Lines:
        """Writes the invoice lines. Each formula is stored with its result, for viewers that do not calculate."""
        sums = summed_by(self.result.sums, "dso_id", "invoiced_id", "vat_pct")
        lines = {key: number for number, key in enumerate(sums, start=1)}
        vats = {(i.dso_id, i.supplier_id, line.vat_pct): line.vat_eur for i in self.result.invoices for line in i.lines}
        headings = ("book_line", "dso", "supplier", "vat_pct", "book_exact", "net_eur", "vat_eur")
        self._write_title(self.lines, headings, ("0", "@", "@", "0.0#", _EXACT, _EUR, _EUR))
        for key, line in lines.items():
            row, exact, basis = _FIRST_ROW + line - 1, sums[key].amount_eur, f"'{self.basis.name}'"
            cells: list[Any] = [line, *key, (f"SUMIF({basis}!A:A,A{row},{basis}!C:C)", exact)]
            # The inner rounding drops binary noise, which would tip an exact half cent.
            cells.append((f"ROUND(ROUND(E{row},9),2)", rounded(exact)))
            cells += [(f"ROUND(ROUND(F{row}*D{row}/100,6),2)", vats[key])] if key in vats else []
            _write_row(self.lines, row, cells)
        if self.invoices:
            self._write_invoices(self.invoices, lines)
        return lines

    def _write_invoices(self, sheet: Worksheet, lines: Lines) -> None:
        headings = ("dso", "supplier", "document", "number", "net_eur", "vat_eur", "gross_eur")
        self._write_title(sheet, (*headings, "book_stated", "book_difference"), (*["@"] * 4, *[_EUR] * 5))
        for row, invoice in enumerate(self.result.invoices, start=_FIRST_ROW):
            numbers = [lines[invoice.dso_id, invoice.supplier_id, line.vat_pct] for line in invoice.lines]
            first, last = _FIRST_ROW - 1 + min(numbers), _FIRST_ROW - 1 + max(numbers)
            net, vat = (f"SUM('{self.lines.name}'!{column}{first}:{column}{last})" for column in "FG")
            texts = (invoice.dso_id, invoice.supplier_id, self.words(invoice.status), invoice.number)
            sums = ((net, invoice.net_eur), (vat, invoice.vat_eur), (f"E{row}+F{row}", invoice.gross_eur))
            _write_row(sheet, row, (*texts, *sums, invoice.gross_eur, (f"ROUND(G{row}-H{row},2)", 0)))

    def write_quarter_header(self, quarters: int) -> None:
        names = ("line", "vat_pct", "amount_eur", "delta_kwh", *_QUARTER_NUMBERS, *_QUARTER_TEXTS)
        self._write_header(self.basis, 1, names, ("0", "0.0#", _EXACT, *[_KWH] * 4, _EUR, _EXACT, *["@"] * 7))
        self.basis.autofilter(0, 0, quarters, len(names) - 1)

    def write_sums(self) -> None:
        names = ("line", "vat_pct", "amount_eur", "consumption_kwh", "production_kwh", "postings", *_SUM_TEXTS)
        self._write_header(self.basis, 1, names, ("0", "0.0#", _EXACT, _KWH, _KWH, "#,##0", "@", "@", "@"))
        sums = summed_by(self.result.sums, "dso_id", "vat_pct", *_SUM_TEXTS)
        for row, ((dso, vat_pct, area, supplier, month), figures) in enumerate(sums.items(), start=2):
            numbers = (vat_pct, figures.amount_eur, figures.consumption_kwh, figures.production_kwh, figures.postings)
            _write_row(
                self.basis,
                row,
                (self.line_numbers[dso, self.invoiced_ids[supplier], vat_pct], *numbers, area, supplier, month),
            )

    def _write_title(self, sheet: Worksheet, headings: Sequence[str], formats: Sequence[str]) -> None:
        stamp, words = self.result.stamp, self.words
        title = f"{self.result.party.title}: {words('article', run=stamp.name)}"
        marked = f"{words('draft').upper()}. {title}" if stamp.draft else title
        sheet.write_string(0, 0, marked, self.book.add_format({"bold": True, "font_size": 14}))
        sheet.write_string(1, 0, self.note, self.book.add_format({"font_color": "#55616E"}))
        self._write_header(sheet, _FIRST_ROW - 1, [words(heading) for heading in headings], formats)

    def _write_header(self, sheet: Worksheet, row: int, headings: Sequence[str], formats: Sequence[str]) -> None:
        for column, (heading, number_format) in enumerate(zip(headings, formats, strict=True)):
            width = 22 if number_format in ("@", _EXACT) else max(len(heading) + 5, len(number_format) + 7)
            sheet.set_column(column, column, width, self.book.add_format({"num_format": number_format}))
            look = {"bold": True, "bottom": 1, "align": "left" if number_format == "@" else "right"}
            sheet.write_string(row - 1, column, heading, self.book.add_format(look))
        sheet.freeze_panes(row, 0)


def _write_row(sheet: Worksheet, row: int, cells: Iterable[Any]) -> None:
    """Writes a row of cells. Text is always text: only a pair, of a formula and its result, is a formula."""
    for column, cell in enumerate(cells):
        if isinstance(cell, str):
            sheet.write_string(row - 1, column, cell)
        elif isinstance(cell, tuple):
            sheet.write_formula(row - 1, column, cell[0], None, cell[1])
        elif cell is not None:
            sheet.write_number(row - 1, column, cell)
