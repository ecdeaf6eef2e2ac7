"""Splits lines of CSV into cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from vartti.common.errors import Refusal, counted
from vartti.ingest.readers.csv.layout import Layout, fields_of, is_blank
from vartti.ingest.readers.values.cells import Cells, DistinctTexts
from vartti.ingest.readers.values.headers import count_known_headings
from vartti.ingest.readers.values.ids_and_codes import folded
from vartti.ingest.readers.values.row_status import mask
from vartti.rules.arrays.arrow import bytes_of

_LINES_IN_RECORD = 50
_BLOCK_BYTES = 1 << 20
"""Small enough to stay in the processor's cache."""
_SPELLINGS = pa.dictionary(pa.int32(), pa.string())


@dataclass(frozen=True)
class _Record:
    at: int
    text: str
    fields: list[str]
    fault: str | None


def cells_of(layout: Layout, lines: pa.Array, first_line: int, apart: bool = False) -> Cells:
    """Splits lines into cells. Lines that are `apart` from their neighbours in the file are a row each."""
    warnings = list(layout.warnings)
    regular = _regular(layout, lines)
    at = np.flatnonzero(regular)
    columns = _parse(layout, lines, regular)
    if columns is None:
        regular &= mask(pc.match_substring_regex(lines, _pattern(layout)))
        at = np.flatnonzero(regular)
        columns = _parse(layout, lines, regular)
        assert columns is not None
    records = list(_records(layout, lines, np.flatnonzero(~regular), first_line, apart))
    faults = {}
    if records:
        at = np.concatenate([at, [record.at for record in records]])
        order = np.argsort(at, kind="stable")
        at = at[order]
        columns = {
            name: _joined(columns[name], DistinctTexts.of([record.fields[field] for record in records]), order)
            for name, field in layout.header.positions.items()
        }
        faults = {int(np.searchsorted(at, record.at)): record.fault for record in records if record.fault}
    if any(any(record.fields[len(layout.headings) :]) for record in records):
        warnings.append("Ignored values that have no heading above them.")
    texts = {record.at: record.text for record in records}

    def originals(positions: np.ndarray) -> list[str]:
        taken = zip(at[positions].tolist(), lines.take(at[positions]).to_pylist(), strict=True)
        return [texts.get(line) or text.rstrip("\r\n") for line, text in taken]

    return layout.header.describing(Cells(columns, at + first_line, originals, faults, warnings=warnings))


def _regular(layout: Layout, lines: pa.Array) -> np.ndarray:
    """Marks the lines that may be plain rows. A header or an empty row has no digit, and nearly all others do."""
    if not len(lines):
        return np.zeros(0, bool)
    offsets, content = bytes_of(lines)
    first_bytes = content[offsets[:-1]]
    regular = (first_bytes >= ord("0")) & (first_bytes <= ord("9"))
    regular[~regular] = mask(pc.match_substring_regex(lines.filter(~regular), "[0-9]"))
    for title in {line for line in layout.top if re.search("[0-9]", line)}:
        regular &= ~mask(pc.or_(pc.starts_with(lines, title), pc.starts_with(lines, "\ufeff" + title)))
    if layout.width > len(layout.headings) or _has_quotes(content):
        regular &= mask(pc.match_substring_regex(lines, _pattern(layout)))
    return regular


def _pattern(layout: Layout) -> str:
    """Returns a pattern for lines that Arrow and Python read alike, with nothing after the last heading."""
    mark = re.escape(layout.delimiter)
    field = rf'(?:"(?:[^"\r\n]|"")*"|[^"\r\n{mark}]*)'
    named = len(layout.headings)
    return rf"^{field}(?:{mark}{field}){{{named - 1}}}{mark}{{{layout.width - named}}}\r?\n?$"


def _has_quotes(content: np.ndarray) -> bool:
    return any(b'"' in content[at : at + _BLOCK_BYTES].tobytes() for at in range(0, len(content), _BLOCK_BYTES))


def _parse(layout: Layout, lines: pa.Array, regular: np.ndarray) -> dict[str, DistinctTexts] | None:
    """Parses the regular lines with Arrow. Returns None unless each of them is one row."""
    if not regular.any():
        return {name: DistinctTexts.of([]) for name in layout.header.positions}
    first = int(regular.argmax())
    chosen = lines[first:] if regular[first:].all() else lines.filter(regular)
    offsets, content = bytes_of(chosen)
    wanted = [str(at) for at in layout.header.positions.values()]
    block = max(_BLOCK_BYTES, 2 * int(np.diff(offsets).max()))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)),
            pyarrow.csv.ReadOptions(
                column_names=[str(at) for at in range(layout.width)], use_threads=False, block_size=block
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
            pyarrow.csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, _SPELLINGS), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != len(chosen):
        return None
    parsed = zip(layout.header.positions, (column.combine_chunks() for column in table.columns), strict=True)
    return {name: DistinctTexts(column.dictionary, column.indices.to_numpy()) for name, column in parsed}


def _joined(first: DistinctTexts, second: DistinctTexts, order: np.ndarray) -> DistinctTexts:
    encoded = pa.concat_arrays([first.spellings, second.spellings]).dictionary_encode()
    index = np.concatenate([first.index, second.index + len(first.spellings)])[order]
    return DistinctTexts(encoded.dictionary, encoded.indices.to_numpy()[index])


def _records(layout: Layout, lines: pa.Array, positions: np.ndarray, first_line: int, apart: bool) -> Iterator[_Record]:
    positions = positions[~mask(pc.is_in(lines.take(positions), pa.array(["\n", "\r\n"], lines.type)))]
    texts = dict(zip(positions.tolist(), lines.take(positions).to_pylist(), strict=True))
    done = -1
    for at, line in texts.items():
        text = line.rstrip("\r\n")
        if at <= done or is_blank(text) or text.lstrip("\ufeff") in layout.top:
            continue
        fields = fields_of(text, layout.delimiter)
        if fields is None and not apart:
            done, text, fields = _over_several_lines(layout, lines, texts, at)
        # Files that are pasted together repeat the header.
        if fields and not re.search("[0-9]", text) and count_known_headings(fields) >= min(3, len(layout.headings)):
            if list(map(folded, fields[: len(layout.headings)])) == list(map(folded, layout.headings)):
                continue
            if not apart:
                raise Refusal(
                    f"{layout.file} has another header on line {first_line + at}. Save each table in a file of its own."
                )
        fault = _fault(layout, fields)
        yield _Record(at, text, [""] * layout.width if fault or not fields else fields, fault)


def _over_several_lines(
    layout: Layout, lines: pa.Array, texts: dict[int, str], at: int
) -> tuple[int, str, list[str] | None]:
    """Reads a row with quoted line breaks. A stray quote swallows no row, as `texts` has no regular lines."""
    text = texts[at]
    for last in range(at + 1, min(at + _LINES_IN_RECORD, len(lines))):
        line = texts.get(last) or lines[last].as_py()
        if last not in texts and line.strip():
            break
        text += line
        if '"' in line and not text.count('"') % 2 and (fields := fields_of(text.rstrip("\r\n"), layout.delimiter)):
            if _fault(layout, fields):
                break
            return last, text.rstrip("\r\n"), fields
    return at, texts[at].rstrip("\r\n"), None


def _fault(layout: Layout, fields: list[str] | None) -> str | None:
    if fields is None:
        return "The row's quotes do not add up. Close the quote, and write one inside a field twice."
    named, beyond = len(layout.headings), fields[len(layout.headings) :]
    # Between commas, a field too many may be the decimals of a number.
    split = layout.delimiter == "," and (len(fields) > layout.width or any(field.isdigit() for field in beyond))
    if len(fields) < named or split or any(field.strip() for field in fields[layout.width :]):
        remedy = "Quote values that hold the delimiter" if len(fields) > named else "Give every field, if only empty"
        return f"The row has {counted(len(fields), 'field')}, and the header {named}. {remedy}."
    return None
