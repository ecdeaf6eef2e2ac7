"""Streams a great many rows into a finished workbook's last sheet. XlsxWriter would take minutes, cell by cell."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, NamedTuple
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import pyarrow as pa

from vartti.common.summary import plain
from vartti.export.files.column_text import NOT_XML, as_text, by_distinct, joined

_COLUMN = re.compile(r'<col min="(\d+)" max="(\d+)"[^>]* style="(\d+)"')
_NEEDS_ESCAPE = re.compile(f"{NOT_XML.pattern}|\r|_(?=x[0-9A-Fa-f]{{4}}_)")


class Formula(NamedTuple):
    text: str
    """The formula, with # for the row's number."""
    results: pa.Array


def append_rows(book: IO[bytes], file: IO[bytes], rows: int, batches: Iterable[Sequence[pa.Array | Formula]]) -> None:
    """Copies `book` to `file`, with rows under its last sheet's header. Numbers stay numbers, and the rest is text."""
    with ZipFile(book) as source, ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as target:
        sheet = max(name for name in source.namelist() if name.startswith("xl/worksheets/sheet"))
        for name in source.namelist():
            # Opened by name, an entry has a fixed date, so that the same rows give the same bytes.
            with target.open(name, "w") as entry:
                if name != sheet:
                    entry.write(source.read(name))
                    continue
                head, tail = source.read(name).decode().split("</sheetData>")
                entry.write(re.sub(r'(<dimension ref="A1:[A-Z]+)1"', rf'\g<1>{rows + 1}"', head).encode())
                styles = {
                    column: style
                    for first, last, style in _COLUMN.findall(head)
                    for column in range(int(first), int(last) + 1)
                }
                next_row = 2
                for columns in batches:
                    xml = _rows(columns, styles, next_row)
                    entry.write("".join(xml.to_pylist()).encode())
                    next_row += len(xml)
                entry.write(f"</sheetData>{tail}".encode())


def _rows(columns: Sequence[pa.Array | Formula], styles: Mapping[int, str], first_row: int) -> pa.Array:
    count = len(columns[0].results if isinstance(columns[0], Formula) else columns[0])
    row = pa.array(range(first_row, first_row + count)).cast(pa.string())
    cells = []
    for number, column in enumerate(columns, start=1):
        cell = (f'<c r="{chr(ord("A") + number - 1)}', row, f'" s="{styles[number]}"')
        if isinstance(column, Formula):
            formula = [piece for text in escape(column.text).split("#") for piece in (row, text)][1:]
            cells.append(joined(*cell, "><f>", *formula, "</f><v>", as_text(column.results), "</v></c>"))
        elif pa.types.is_decimal(column.type) or pa.types.is_integer(column.type):
            cells.append(joined(*cell, "><v>", as_text(column), "</v></c>"))
        else:
            cells.append(joined(*cell, ' t="inlineStr"><is>', by_distinct(column, _text), "</is></c>"))
    return joined('<row r="', row, '">', *(cell.fill_null("") for cell in cells), "</row>")


def _text(value: object) -> str:
    text = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", plain(value))
    opening = "<t>" if text == text.strip() else '<t xml:space="preserve">'
    return f"{opening}{escape(text)}</t>"
