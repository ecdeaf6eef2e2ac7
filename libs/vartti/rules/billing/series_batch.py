"""Gathers many questions about series, so that each history answers them in one go."""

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

    looks: "SeriesBatch"
    history: History
    rows: slice

    @property
    def micro_kwh(self) -> Ints:
        return self.looks.answer(self.history).micro_kwh[self.rows]

    @property
    def quality(self) -> Qualities:
        return self.looks.answer(self.history).quality[self.rows]


class SeriesBatch:
    def __init__(self) -> None:
        self._asks: dict[History, list[SeriesQuery]] = defaultdict(list)
        self._rows: dict[tuple[object, ...], slice] = {}
        self._answers: dict[History, Series] = {}

    def at(self, history: History, point_id: str, days: Sequence[Day], times: Sequence[Instant]) -> PendingSeries:
        """The same question is asked once, so a point's two bills mostly share their series."""
        assert not self._answers
        key = (history, point_id, *days, *times)
        if (rows := self._rows.get(key)) is None:
            asks = self._asks[history]
            rows = self._rows[key] = slice(len(asks), len(asks) + len(days))
            asks += zip(repeat(point_id), days, times)
        return PendingSeries(self, history, rows)

    def answer(self, history: History) -> Series:
        if history not in self._answers:
            self._answers[history] = history.series(self._asks[history])
        return self._answers[history]


def series_of_all(history: History, point_ids: Sequence[str], *asks: tuple[Ints, Ints, Ints]) -> list[Series]:
    """Answers arrays of points, days of one month, and times, in their shapes.

    The same ask is worked out once, yet no two answers share memory, so a caller may overwrite one.
    """
    shaped = [np.broadcast_arrays(*ask) for ask in asks]
    point, days, times = (np.concatenate([ask[part].ravel() for ask in shaped]) for part in range(3))
    moments, moment = np.unique(times, return_inverse=True)
    keys = (point * len(moments) + moment) * MAX_MONTH_DAYS + days % MAX_MONTH_DAYS
    _, first, same = np.unique(keys, return_index=True, return_inverse=True)
    ends = np.cumsum([ask[0].size for ask in shaped])
    # The first array is asked whole and in its own order, so that its answer needs no copying.
    asked = np.arange(len(keys)) < ends[0]
    asked[first] = True
    micro_kwh, quality = history.series(SeriesQueries(point_ids, point[asked], days[asked], times[asked]))
    rows: list[slice | Ints] = [slice(ends[0]), *np.split((np.cumsum(asked) - 1)[first[same]], ends[:-1])[1:]]
    shapes = ((*ask[0].shape, MAX_QUARTERS) for ask in shaped)
    return [
        Series(micro_kwh[own].reshape(shape), quality[own].reshape(shape))
        for own, shape in zip(rows, shapes, strict=True)
    ]


def in_batches(points: Iterable[T]) -> Iterator[list[T]]:
    """A month takes room even where nothing was measured, so a bucket's points are not all looked at together."""
    listed = list(points)
    return (listed[start : start + _POINTS_AT_ONCE] for start in range(0, len(listed), _POINTS_AT_ONCE))
