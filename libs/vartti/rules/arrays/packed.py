"""Arrays of integers as bytes, which is how quarters are stored. Spark then moves a day as one value, and not as 96.

The first byte is the *width*: 1, 2, 4 or 8. The next two are the *step*, a divisor of 1,000. Then each value follows,
divided by the step, in `width` bytes. All are big-endian and signed, and a width's least integer stands for null.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vartti.market.calendar import MAX_QUARTERS
from vartti.rules.arrays.arrow import Ints, bytes_of, integers, windows

HEADER_BYTES = 3
_EMPTY = bytes([1, 0, 1])
_WIDTHS = (1, 2, 4, 8)
_LARGEST_STEP = 1000
"""Meters count whole watt-hours."""


def packed(lists: pa.ListArray | pa.ChunkedArray) -> pa.BinaryArray:
    """Packs each array into bytes. A null is packed as an empty array."""
    lengths, flat = integers(pc.list_value_length(lists)), pc.list_flatten(lists)
    starts, values = np.cumsum(lengths) - lengths, integers(flat)
    null = np.asarray(flat.is_null()) if flat.null_count else None
    steps = np.gcd(_LARGEST_STEP, _of_each(np.gcd, values - values // _LARGEST_STEP * _LARGEST_STEP, lengths))
    largest = _of_each(np.maximum, np.abs(values), lengths) // steps
    widths = np.array(_WIDTHS)[np.searchsorted([2**7, 2**15, 2**31], largest, side="right")]

    offsets = np.concatenate([[0], np.cumsum(HEADER_BYTES + widths * lengths)])
    data = np.empty(offsets[-1], np.uint8)
    data[_headers(offsets)] = np.column_stack([widths, steps >> 8, steps & 255])
    for rows, (width, length, step) in _alike(widths, lengths, steps):
        units = (windows(values, length)[starts[rows]] // step).astype(f">i{width}")
        if null is not None:
            units[windows(null, length)[starts[rows]]] = np.iinfo(units.dtype).min
        windows(data, width * length)[offsets[rows] + HEADER_BYTES] = units.view(np.uint8)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(lengths), buffers).cast(pa.binary())


def unpacked(column: pa.Array | pa.ChunkedArray) -> pa.LargeListArray:
    """Unpacks each value into an array. A null comes back as an empty array."""
    lengths, matrices = _decoded(column)
    starts = np.concatenate([[0], np.cumsum(lengths)])
    values, null = np.empty(starts[-1], np.int64), np.zeros(starts[-1], bool)
    for rows, units, step in matrices:
        windows(values, units.shape[1])[starts[rows]] = units * step
        if units.min() == (least := np.iinfo(units.dtype).min):
            windows(null, units.shape[1])[starts[rows]] = units == least
    return pa.LargeListArray.from_arrays(starts, pa.array(values, mask=null if null.any() else None))


def unpacked_days(column: pa.Array, first_quarters: Ints) -> Ints:
    """Unpacks each array into a row of 100 quarters, with 0 around it. The arrays must hold no nulls."""
    groups = list(_decoded(column)[1])
    # They are moved while they are narrow, and widened once.
    days = np.zeros((len(column), MAX_QUARTERS), f"i{max((units.itemsize for _, units, _ in groups), default=1)}")
    steps = np.zeros((len(column), 1), np.int64)
    for rows, units, step in groups:
        windows(days.reshape(-1), units.shape[1])[rows * MAX_QUARTERS + first_quarters[rows]] = units
        steps[rows] = step
    return days * steps


def items(array: bytes) -> list[Any]:
    """Unpacks a single array into a list."""
    listed: list[Any] = unpacked(pa.array([array]))[0].as_py()
    return listed


def _decoded(column: pa.Array | pa.ChunkedArray) -> tuple[Ints, Iterator[tuple[Ints, NDArray[Any], np.int64]]]:
    """Gives the arrays' lengths, and for each group of like arrays their rows, their matrix in steps, and the step."""
    offsets, data = bytes_of(column.fill_null(_EMPTY) if column.null_count else column)
    widths, high, low = data[_headers(offsets)].astype(np.int64).T
    lengths = (np.diff(offsets) - HEADER_BYTES) // widths
    return lengths, (
        (rows, windows(data, width * length)[offsets[rows] + HEADER_BYTES].view(f">i{width}"), np.int64(step))
        for rows, (width, length, step) in _alike(widths, lengths, high << 8 | low)
    )


def _of_each(combine: np.ufunc, values: Ints, lengths: Ints) -> Ints:
    """Combines each array's values into one, which is 0 for an empty array."""
    combined = np.zeros(len(lengths), np.int64)
    combined[lengths > 0] = combine.reduceat(values, (np.cumsum(lengths) - lengths)[lengths > 0])
    return combined


def _headers(offsets: Ints) -> Ints:
    return offsets[:-1, None] + np.arange(HEADER_BYTES)


def _alike(widths: Ints, lengths: Ints, steps: Ints) -> Iterator[tuple[Ints, tuple[int, int, int]]]:
    """Groups the non-empty arrays that share a width, length and step. Gives each group's rows and those three."""
    kinds = (lengths * 16 + widths) * 2**16 + steps
    order = np.argsort(kinds)
    for rows in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        if len(rows) and lengths[first := rows[0]]:
            yield rows, (int(widths[first]), int(lengths[first]), int(steps[first]))
