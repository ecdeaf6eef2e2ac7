"""`Periods` for many points and days at once, for work that touches every point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from vartti.market.calendar import OPEN_END, Day, Instant
from vartti.rules.arrays.arrow import Flags, Ints, integers

NONE = -1
_DAYS_A_POINT = 2**32


def places(ids: pa.ChunkedArray, among: pa.Array) -> Ints:
    """Finds each id's position among some, or `NONE`."""
    return integers(pc.index_in(ids, among, skip_nulls=True), NONE)


def equals(column: pa.ChunkedArray, value: object) -> Flags:
    return np.asarray(pc.equal(column, value).fill_null(False))


def known_at(versions: pa.Table, at: Instant, key: str) -> pa.Table:
    """Keeps the newest version of each point's `key` as of a time, unless cancelled. Rows come in precedence."""
    known = np.flatnonzero(integers(versions["registered_at"]) < at)[::-1]
    point, keys = (codes(versions[name])[known] for name in ("metering_point_id", key))
    newest = np.sort(known[np.unique(point * len(versions) + keys, return_index=True)[1]])
    return versions.take(newest[~equals(versions["cancelled"], True)[newest]])


def codes(column: pa.ChunkedArray) -> Ints:
    """Numbers a column's values, so that equal ones get the same number. A null gets `NONE`."""
    return places(column, pc.unique(column))


class PeriodMatrix:
    """Which row holds for each point on each day. A period ends the one before it, which does not come back."""

    def __init__(self, oldest_first: pa.Table, point_ids: pa.Array, days: Sequence[Day]) -> None:
        self.rows = oldest_first
        self.point = places(oldest_first["metering_point_id"], point_ids)
        """Each row's place in `point_ids`."""
        starts = self.point * _DAYS_A_POINT + integers(oldest_first["first_day"])
        ends = self.point * _DAYS_A_POINT + integers(oldest_first["last_day"], OPEN_END)
        order = np.argsort(starts, kind="stable")
        self._starts, self._order, self._ends = starts[order], np.append(NONE, order), np.append(ends, -_DAYS_A_POINT)
        self.row = self.on(np.arange(len(point_ids))[:, None], np.array(days, np.int64))
        """By point and day, the number of the row that holds, or `NONE`."""

    def on(self, point: Ints, day: Ints) -> Ints:
        """Finds the row that holds for each point, given by its place, on any day."""
        begun = self._last_begun(point, day)
        return np.where(point * _DAYS_A_POINT + day <= self._ends[begun], begun, NONE)

    def on_or_before(self, point: Ints, day: Day) -> Ints:
        """Finds the row that holds on a day, or held last."""
        begun = self._last_begun(point, day)
        return np.where(np.append(self.point, NONE)[begun] == point, begun, NONE)

    def _last_begun(self, point: Ints, day: Ints | Day) -> Ints:
        return self._order[np.searchsorted(self._starts, point * _DAYS_A_POINT + day, "right")]

    def spread(self, by_row: NDArray[Any], empty: object) -> NDArray[Any]:
        """Spreads a value of each row over the points and days on which the row holds."""
        return np.append(by_row, np.array([empty]))[self.row]

    def days_of_rows(self) -> Flags:
        """Marks, for each row, the days on which it holds."""
        holds: Flags = self.row[self.point] == np.arange(len(self.point))[:, None]
        return holds

    def holding(self) -> pa.Table:
        """Gives the rows that hold on any of the days."""
        return self.rows.filter(self.days_of_rows().any(axis=1))
