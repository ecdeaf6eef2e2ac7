"""Gathers many queries for series, so that each history works them out in one go."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import NamedTuple, TypeVar

import numpy as np

from vartti.market.calendar import MAX_MONTH_DAYS, MAX_QUARTERS, Day, Instant
from vartti.rules.arrays.arrow import Ints, Qualities
from vartti.rules.history.readings import Series, SeriesQueries, SeriesQuery
from vartti.rules.history.series import History

T = TypeVar("T")

_POINTS_AT_ONCE = 64


class PendingSeries(NamedTuple):
    """A point's series on some days, a row for each. It is read only after all have been asked for."""

    batch: "SeriesBatch"
    history: History
    rows: slice

    @property
    def micro_kwh(self) -> Ints:
        return self.batch.series(self.history).micro_kwh[self.rows]

    @property
    def quality(self) -> Qualities:
        return self.batch.series(self.history).quality[self.rows]


class SeriesBatch:
    def __init__(self) -> None:
        self._queries: dict[History, list[SeriesQuery]] = defaultdict(list)
        self._rows: dict[tuple[object, ...], slice] = {}
        self._series: dict[History, Series] = {}

    def at(self, history: History, point_id: str, days: Sequence[Day], times: Sequence[Instant]) -> PendingSeries:
        """Queues a query. Equal ones share their rows, so a point's two bills mostly share their series."""
        assert not self._series
        key = (history, point_id, *days, *times)
        if (rows := self._rows.get(key)) is None:
            queries = self._queries[history]
            rows = self._rows[key] = slice(len(queries), len(queries) + len(days))
            queries += zip(repeat(point_id), days, times)
        return PendingSeries(self, history, rows)

    def series(self, history: History) -> Series:
        if history not in self._series:
            self._series[history] = history.series(self._queries[history])
        return self._series[history]


def series_of_all(history: History, point_ids: Sequence[str], *queries: tuple[Ints, Ints, Ints]) -> list[Series]:
    """Gives the series for arrays of points, days of one month, and times, in those arrays' shapes.

    Equal queries are worked out once, yet no two results share memory, so a caller may overwrite one.
    """
    shaped = [np.broadcast_arrays(*query) for query in queries]
    point, days, times = (np.concatenate([query[part].ravel() for query in shaped]) for part in range(3))
    moments, moment = np.unique(times, return_inverse=True)
    keys = (point * len(moments) + moment) * MAX_MONTH_DAYS + days % MAX_MONTH_DAYS
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    ends = np.cumsum([query[0].size for query in shaped])
    # The first array is asked whole and in its own order, so that its result needs no copying.
    asked = np.arange(len(keys)) < ends[0]
    asked[first] = True
    micro_kwh, quality = history.series(SeriesQueries(point_ids, point[asked], days[asked], times[asked]))
    rows: list[slice | Ints] = [slice(ends[0]), *np.split((np.cumsum(asked) - 1)[first[same]], ends[:-1])[1:]]
    shapes = ((*query[0].shape, MAX_QUARTERS) for query in shaped)
    return [
        Series(micro_kwh[places].reshape(shape), quality[places].reshape(shape))
        for places, shape in zip(rows, shapes, strict=True)
    ]


def in_batches(points: Iterable[T]) -> Iterator[list[T]]:
    """Splits a bucket's points into batches, since a month takes room even where nothing was measured."""
    listed = list(points)
    return (listed[start : start + _POINTS_AT_ONCE] for start in range(0, len(listed), _POINTS_AT_ONCE))
