"""Converts between Arrow's columns and the integers that kernels work in."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vartti.common.schema import require_columns
from vartti.market.calendar import MAX_QUARTERS, Day, quarters_in

Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Qualities: TypeAlias = NDArray[np.uint8]


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_date(column.type):
        return column.cast(pa.int32())
    return column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column


def values(column: pa.ChunkedArray) -> list[Any]:
    """Lists a column's values, with days and instants as Vartti's integers."""
    listed: list[Any] = _plain(column).to_pylist()
    return listed


def plain_rows(table: pa.Table) -> list[dict[str, Any]]:
    names = table.column_names
    return [dict(zip(names, row, strict=True)) for row in zip(*map(values, table.columns), strict=True)]


def integers(column: pa.ChunkedArray, empty: int = 0) -> Ints:
    numbers = _plain(column).cast(pa.int64())
    return np.asarray(numbers.fill_null(empty) if numbers.null_count else numbers)


def decimal_units(column: pa.ChunkedArray) -> Ints:
    """Gives decimals as whole numbers of their last place. They must have no nulls and at most 18 digits."""
    whole = column.combine_chunks()
    return np.frombuffer(whole.buffers()[1], np.int64)[2 * whole.offset :: 2][: len(whole)].copy()


def bytes_of(column: pa.Array | pa.ChunkedArray) -> tuple[Ints, NDArray[np.uint8]]:
    """Gives the offsets of a text or binary column's values, the last one's end included, and all their bytes."""
    whole = column.cast(pa.large_binary())
    whole = whole.combine_chunks() if isinstance(whole, pa.ChunkedArray) else whole
    if not len(whole):
        return np.zeros(1, np.int64), np.zeros(0, np.uint8)
    offsets = np.frombuffer(whole.buffers()[1], np.int64, len(whole) + 1, 8 * whole.offset)
    return offsets - offsets[0], np.frombuffer(whole.buffers()[2], np.uint8)[offsets[0] : offsets[-1]]


def columns_of(table: pa.Table) -> dict[str, pa.ChunkedArray]:
    return dict(zip(table.column_names, table.columns, strict=True))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Concatenates `range(start, start + length)` of each pair."""
    ends = np.cumsum(lengths)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - (ends - lengths), lengths)


def last_true(flags: Flags) -> Ints:
    """Finds each row's last place that is true, or its very last if none is."""
    return flags.shape[1] - 1 - flags[:, ::-1].argmax(axis=1)


def from_first_to_last(flags: Flags) -> Flags:
    """Marks, in each row, the places from the first that is true to the last."""
    return np.logical_or.accumulate(flags, axis=1) & np.logical_or.accumulate(flags[:, ::-1], axis=1)[:, ::-1]


def windows(values: NDArray[Any], length: int) -> NDArray[Any]:
    """Views values as a matrix whose row n begins at the nth, so that whole arrays are copied by their starts."""
    return np.ndarray((len(values) - length + 1, length), values.dtype, values, strides=values.strides * 2)


def real_quarters(days: Sequence[Day] | Ints) -> Flags:
    """Marks which of a kernel's 100 quarters each day really has."""
    distinct, position = np.unique(np.asarray(days, np.int64), return_inverse=True)
    lengths = np.array([quarters_in(int(day)) for day in distinct], np.int64)
    return np.arange(MAX_QUARTERS) < lengths[position, None]


def to_lists(matrix: Ints, kept: Flags, empty: Flags | None = None) -> pa.ListArray:
    """Turns each row of a matrix into an array of its kept quarters."""
    offsets = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, pa.array(matrix[kept], mask=None if empty is None else empty[kept]))


def to_matrix(lists: pa.Array | pa.ChunkedArray, first_quarters: Ints | None = None) -> Ints:
    """Lays arrays out as rows of 100 quarters. What is null or outside an array is 0."""
    lengths = integers(pc.list_value_length(lists))
    matrix = np.zeros((len(lengths), MAX_QUARTERS), np.int64)
    starts = np.arange(len(lengths)) * MAX_QUARTERS + (0 if first_quarters is None else first_quarters)
    matrix.reshape(-1)[ranges(starts, lengths)] = integers(pc.list_flatten(lists))
    return matrix


def decimals(units: Sequence[int | None], kind: pa.DataType) -> pa.Array:
    """Makes decimals of whole numbers of their last place, which may be of any size."""
    return pa.array(units, pa.decimal128(kind.precision, 0)).view(kind)


def table_of(schema: pa.Schema, columns: Mapping[str, Any]) -> pa.Table:
    """Builds a kernel's result. Days and instants may be integers, and a column that is left out is null."""
    require_columns(schema, columns)
    length = len(next(iter(columns.values()), ()))
    arrays = [
        pa.nulls(length, field.type)
        if (given := columns.get(field.name)) is None
        else given.cast(field.type)
        if isinstance(given, pa.Array | pa.ChunkedArray)
        else pa.array(given, field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(arrays, schema=schema)
