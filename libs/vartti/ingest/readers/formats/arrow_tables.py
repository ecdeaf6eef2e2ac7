"""Reads Arrow tables of any reasonable types, and Parquet."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import Refusal
from vartti.common.schema import INSTANT
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.check import check_cells, for_a_sample, give_up_if_all_bad
from vartti.ingest.readers.formats.parquet import parquet_parts
from vartti.ingest.readers.values import plain_series
from vartti.ingest.readers.values.cells import Cells, DistinctTexts
from vartti.ingest.readers.values.headers import Header, read_header
from vartti.ingest.readers.values.locale_hints import locale_hints_of
from vartti.market.calendar import FINLAND


def read_table(name: str, table: pa.Table, options: ReadOptions, first_line: int = 1) -> Batch:
    """Reads some of a DataFrame's rows."""
    header = _header(name, table, options)
    cells = replace(_cells(name, table, header, first_line, own_zones=False), all_in_a_row=False)
    timed = next(
        (field.name for field in header.dataset.columns if field.type == INSTANT and field.name in cells.columns), None
    )
    if options.timezone and timed and getattr(cells.columns[timed].source, "tz", None):
        raise Refusal(
            f"{name} has instants in {timed}, to which Spark has given its session's zone, so timezone cannot apply. "
            "If they are clock times, cast the column to TIMESTAMP_NTZ or to text. If not, leave timezone out."
        )
    return check_cells(name, header.dataset, cells, options)


def read_parquet(file: str, content: bytes, options: ReadOptions, share: slice) -> Iterator[Batch]:
    """Reads a share of the row groups. Every share goes by the file's first rows for what its columns are."""

    def check(part: pa.Table, line: int, options: ReadOptions) -> Batch:
        cells = _cells(file, part, header, line, own_zones=True)
        hints = replace(locale_hints_of(cells.columns, header.dataset), registered=registered)
        return check_cells(file, header.dataset, cells, options, hints, first=line == 1)

    parts = parquet_parts(file, content, options.timezone, share=share)
    _, first = next(parquet_parts(file, content, options.timezone) if share.start else parts)
    header, registered = _header(file, first, options), False
    if "registered_at" in header.positions:
        stamps = parquet_parts(file, content, None, [first.column_names[header.positions["registered_at"]]])
        registered = any(_distinct_texts(file, "registered_at", stamp[0]).has_values() for _, stamp in stamps)
    give_up_if_all_bad(
        len(first), lambda start, count: check(first.slice(start, count), start + 1, for_a_sample(options))
    )
    for line, part in parts if share.start else chain([(1, first)], parts):
        yield check(part, line, options)


def csv_line(values: Iterable[str | None]) -> str:
    """Writes a row that did not come as text as a line of CSV, for quarantine."""
    line = io.StringIO()
    csv.writer(line).writerow(values)
    return line.getvalue().removesuffix("\r\n")


def _header(file: str, table: pa.Table, options: ReadOptions) -> Header:
    try:
        return read_header(file, table.column_names, options)
    except Refusal:
        rows = list(zip(*_spelled(table, np.arange(min(len(table), limits.TITLE_LINES))), strict=True))
        is_series = plain_series.first_row(rows) is not None
        if is_series and (header := plain_series.series_header(file, [table.column_names], rows, options)):
            return header
        raise


def _cells(file: str, table: pa.Table, header: Header, first_line: int, own_zones: bool) -> Cells:
    """Spells a table's columns. A file's columns have `own_zones`, and a DataFrame's only the session's."""
    columns = {
        name: DistinctTexts.of([""] * len(table))
        if name in header.said.unused and pa.types.is_nested(table.column(at).type)
        else _distinct_texts(file, name, table.column(at))
        for name, at in header.positions.items()
    }
    last_days = columns.get("last_day")
    if own_zones and last_days and getattr(last_days.source, "tz", None) == FINLAND.key:
        # Its midnights are midnights as written, and so stand for the days that they start.
        clock = [
            text and str(datetime.fromisoformat(text).astimezone(FINLAND)) for text in last_days.spellings.tolist()
        ]
        columns["last_day"] = replace(last_days, spellings=pa.array(clock, pa.string()))
    lines = np.arange(first_line, first_line + table.num_rows, dtype=np.int64)
    return header.describing(Cells(columns, lines, partial(_originals, table)))


def _distinct_texts(file: str, name: str, column: pa.ChunkedArray) -> DistinctTexts:
    """Spells a column's distinct values, and cuts those that are too long. No value is copied for each row."""
    try:
        whole = _takable(column).combine_chunks()
        is_coded = pa.types.is_dictionary(whole.type)
        coded = (whole.indices if is_coded else whole).dictionary_encode(null_encoding="encode")
        values = whole.dictionary.take(coded.dictionary) if is_coded else coded.dictionary
        spellings = pc.utf8_slice_codeunits(pc.fill_null(_text(values), ""), 0, limits.CELL_CHARACTERS + 1)
    except (pa.ArrowNotImplementedError, pa.ArrowTypeError):
        raise Refusal(
            f"{file} has the type {column.type} in its column {name}. Store text, numbers, dates or timestamps in it."
        ) from None
    is_text = pa.types.is_binary(values.type) or pa.types.is_large_binary(values.type) or "string" in str(values.type)
    return DistinctTexts(spellings, coded.indices.to_numpy(), pa.string() if is_text else values.type)


def _takable(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(pa.string()) if pa.types.is_null(column.type) or pa.types.is_string_view(column.type) else column


def _text(values: pa.Array) -> pa.Array:
    """Casts values to text: a float by its shortest decimal, and a time without asking the machine for a zone."""
    if pa.types.is_timestamp(values.type) and values.type.tz:
        return pc.binary_join_element_wise(values.view(pa.timestamp(values.type.unit)).cast(pa.string()), "Z", "")
    try:
        text = values.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowInvalid:
        raw = values.cast(pa.binary()).to_pylist()
        return pa.array([value and value.decode(errors="replace") for value in raw], pa.string())
    return text


def _originals(table: pa.Table, positions: np.ndarray) -> list[str]:
    return list(map(csv_line, zip(*_spelled(table, positions), strict=True))) if len(positions) else []


def _spelled(table: pa.Table, positions: np.ndarray) -> Iterator[list[str]]:
    for column in table.columns:
        try:
            distinct = _distinct_texts("", "", _takable(column).take(positions))
            yield np.array(distinct.spellings.to_pylist(), object)[distinct.index].tolist()
        except (Refusal, pa.ArrowException):
            yield [f"({column.type})"] * len(positions)
