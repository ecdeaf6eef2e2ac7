"""Reads Arrow tables of any reasonable types, and Parquet."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import Refusal
from vartti.common.schema import INSTANT
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.check import check_cells
from vartti.ingest.readers.formats.archives import damage_refused
from vartti.ingest.readers.values.cells import Cells, DistinctTexts
from vartti.ingest.readers.values.headers import Header, read_header
from vartti.ingest.readers.values.locale_hints import locale_hints_of


def read_table(name: str, table: pa.Table, options: ReadOptions, first_line: int = 1) -> Batch:
    header = read_header(name, table.column_names, options)
    return check_cells(name, header.dataset, _cells(name, table, header, first_line), options)


def read_parquet(file: str, content: bytes, options: ReadOptions) -> Iterator[Batch]:
    header, registered, line = None, False, 1
    for part in _parquet_parts(file, content):
        if header is None:
            header = read_header(file, part.column_names, options)
            if "registered_at" in header.positions:
                stamps = _parquet_parts(file, content, [part.column_names[header.positions["registered_at"]]])
                registered = any(_distinct_texts(file, "registered_at", stamp[0]).has_values() for stamp in stamps)
        cells = _cells(file, part, header, line)
        hints = replace(locale_hints_of(cells.columns, header.dataset), registered=registered)
        yield check_cells(file, header.dataset, cells, options, hints, whole=line == 1)
        line += part.num_rows


def _parquet_parts(file: str, content: bytes, columns: list[str] | None = None) -> Iterator[pa.Table]:
    import pyarrow.parquet as pq

    with damage_refused(file, "a Parquet file"):
        parquet = pq.ParquetFile(
            pa.BufferReader(content), coerce_int96_timestamp_unit="us", page_checksum_verification=True
        )
        # Spark writes its instants as INT96, which is in UTC but does not say so.
        in_utc = {column.path for column in parquet.schema if column.physical_type == "INT96"}
        rows = 0
        for batch in parquet.iter_batches(limits.BATCH_ROWS, columns=columns, use_threads=False):
            batch.validate(full=True)
            parts = zip(batch.schema.names, batch.columns, strict=True)
            zoned = [part.view(INSTANT.arrow) if name in in_utc else part for name, part in parts]
            rows += batch.num_rows
            yield pa.Table.from_arrays(zoned, batch.schema.names)
        if rows != parquet.metadata.num_rows:
            raise ValueError(f"it holds {rows:,} of its {parquet.metadata.num_rows:,} rows")
        if not rows:
            empty = parquet.schema_arrow.empty_table()
            yield empty.select(columns or range(len(empty.column_names)))


def csv_line(values: Iterable[str | None]) -> str:
    """Writes a row that did not come as text as a line of CSV, for quarantine."""
    line = io.StringIO()
    csv.writer(line).writerow(values)
    return line.getvalue().removesuffix("\r\n")


def _cells(file: str, table: pa.Table, header: Header, first_line: int) -> Cells:
    columns = {name: _distinct_texts(file, name, table.column(at)) for name, at in header.positions.items()}
    lines = np.arange(first_line, first_line + table.num_rows, dtype=np.int64)
    return Cells(columns, lines, partial(_originals, table), warnings=list(header.warnings))


def _distinct_texts(file: str, name: str, column: pa.Array | pa.ChunkedArray) -> DistinctTexts:
    try:
        values = _plain_array(column)
        encoded = values.dictionary_encode(null_encoding="encode")
        spellings = pc.fill_null(_text(encoded.dictionary), "")
    except (pa.ArrowNotImplementedError, pa.ArrowTypeError):
        raise Refusal(
            f"{file} has the type {column.type} in its column {name}. Store text, numbers, dates or timestamps in it."
        ) from None
    is_text = pa.types.is_binary(values.type) or pa.types.is_large_binary(values.type) or "string" in str(values.type)
    return DistinctTexts(spellings, encoded.indices.to_numpy(), pa.string() if is_text else values.type)


def _plain_array(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_null(column.type) or pa.types.is_string_view(column.type):
        column = column.cast(pa.string())
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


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
    if not len(positions):
        return []
    columns = []
    for column in table.columns:
        try:
            columns.append(_text(_plain_array(column).take(positions)).to_pylist())
        except pa.ArrowException:
            columns.append([f"({column.type})"] * len(positions))
    return [csv_line(row) for row in zip(*columns, strict=True)]
