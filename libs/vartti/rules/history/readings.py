"""What a meter was known to have read at a time: its versions laid over each other, quarter by quarter."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise, repeat
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from vartti.market.calendar import MAX_QUARTERS, Day, Instant
from vartti.market.datasets import DIRECTION
from vartti.market.quality import ABSENT, MISSING
from vartti.rules.arrays.arrow import Flags, Ints, Qualities, bytes_of, integers, ranges, windows
from vartti.rules.arrays.packed import unpacked, unpacked_days
from vartti.rules.history.master import counting
from vartti.rules.history.precedence import VALUE_PRECEDENCE, lexsort_keys

SeriesQuery: TypeAlias = tuple[str, Day, Instant]
"""A point's day as of a time."""

VERSION_COLUMNS = (
    "metering_point_id", "day", "attempt", "registered_at", "stated_at",
    "resolution_min", "first_quarter", "qualities", "micro_kwh", "accepted", *DIRECTION,
)  # fmt: skip
_VALUES_AT_ONCE = 500_000  # so that the index arrays stay in the processor's cache
_DAYS_A_CODE = 2**32
_MARGIN = MAX_QUARTERS
"""Absent values lie before and after all others, so that a whole day can be cut around any version."""
_BEFORE = np.arange(MAX_QUARTERS) < np.arange(MAX_QUARTERS + 1)[:, None]
"""Row n marks the quarters before the nth."""


class SeriesQueries(NamedTuple):
    """Many `SeriesQuery`s, as columns."""

    point_ids: Sequence[str]
    point: Ints
    """Each query's place in `point_ids`."""
    days: Ints
    times: Ints

    @classmethod
    def of(cls, queries: "Sequence[SeriesQuery] | SeriesQueries") -> "SeriesQueries":
        if isinstance(queries, SeriesQueries):
            return queries
        point_ids, days, times = zip(*queries, strict=True) if queries else ((), (), ())
        return cls(point_ids, np.arange(len(queries)), np.array(days, np.int64), np.array(times, np.int64))


class Series(NamedTuple):
    """Energy and quality, with a row of 100 quarters for each query. Absent and missing quarters hold 0 kWh."""

    micro_kwh: Ints
    quality: Qualities

    @classmethod
    def empty(cls, rows: int) -> "Series":
        return cls(np.zeros((rows, MAX_QUARTERS), np.int64), np.zeros((rows, MAX_QUARTERS), np.uint8))


class Readings:
    """A bucket's versions, sorted so that within a point's day a later one beats an earlier one.

    Versions without the column `micro_kwh` give their qualities alone. Without `accepted`, none is an estimate.
    """

    def __init__(self, versions: pa.Table, load_numbers: Mapping[int, int]) -> None:
        versions, loads = counting(versions, load_numbers)
        points = versions["metering_point_id"].combine_chunks().dictionary_encode()
        self._codes = {point_id: code for code, point_id in enumerate(points.dictionary.to_pylist())}
        keys = integers(points.indices) * _DAYS_A_CODE + integers(versions["day"])
        registered = integers(versions["registered_at"])
        order = np.lexsort([*lexsort_keys(VALUE_PRECEDENCE, versions, loads), keys])
        self._keys, self._registered, self._loads = keys[order], registered[order], loads[order]
        self._times = np.unique(registered)
        self._ranks = self._rank(np.searchsorted(self._keys, self._keys), self._registered)

        self._first_quarter = integers(versions["first_quarter"])[order]
        offsets, digits = bytes_of(versions["qualities"].take(order))
        self._length, self._offset = np.diff(offsets), offsets + _MARGIN
        self._quality = np.pad(digits - np.uint8(ord("0")), _MARGIN, constant_values=ABSENT)
        has_energy = "micro_kwh" in versions.column_names
        self._packed = versions["micro_kwh"].combine_chunks() if has_energy else None
        self._packed_row = order  # they are most of the bytes, so they are left unsorted
        self._accepted = integers(versions["accepted"])[order] > 0 if "accepted" in versions.column_names else None

    @cached_property
    def registered_at(self) -> list[Instant]:
        return self._registered.tolist()

    @cached_property
    def load(self) -> list[int]:
        return self._loads.tolist()

    @cached_property
    def versions_of(self) -> dict[tuple[str, Day], tuple[int, int]]:
        """Maps each point's day to the range of its versions."""
        starts = np.flatnonzero(np.diff(self._keys, prepend=-1))
        codes, days = np.divmod(self._keys[starts], _DAYS_A_CODE)
        point_days = zip(map(list(self._codes).__getitem__, codes.tolist()), days.tolist(), strict=True)
        return dict(zip(point_days, pairwise([*starts.tolist(), len(self._keys)]), strict=True))

    def point_days(self) -> tuple[list[str], Ints, Ints]:
        """Gives the points' ids, and for each point's day that has a version the point's place and the day."""
        point, days = np.divmod(self._keys[np.diff(self._keys, prepend=-1) != 0], _DAYS_A_CODE)
        return list(self._codes), point, days

    def known(self, point_id: str, day: Day, at: Instant) -> tuple[int, int]:
        """Gives the range of a point-day's versions that were registered before an instant."""
        start, end = self.versions_of.get((point_id, day), (0, 0))
        return start, bisect_left(self.registered_at, at, start, end)

    def as_of(self, queries: Sequence[SeriesQuery] | SeriesQueries) -> Series:
        """Gives each query's readings: the overlay of its `known` versions, found for all at once."""
        point_ids, point, days, times = SeriesQueries.of(queries)
        keys = np.fromiter(map(self._codes.get, point_ids, repeat(-1)), np.int64)[point] * _DAYS_A_CODE + days
        starts, ends = (np.searchsorted(self._keys, keys, side) for side in ("left", "right"))
        known_until = np.searchsorted(self._ranks, self._rank(starts, times))
        return self._overlaid(starts, np.minimum(known_until, ends))

    def overlay(self, version_ranges: Sequence[tuple[int, int]]) -> Series:
        """Lays each range of versions over each other, so that the newest value of each quarter wins."""
        return self._overlaid(*np.array(version_ranges, np.int64).reshape(-1, 2).T)

    def step_by_step(self, steps: Sequence[tuple[int, int, int]]) -> tuple[Series, Series]:
        """Gives a day's readings before and after each step, in time that grows only with the number of versions.

        A step `start, before, after` lays the versions from `before` to `after` over those from `start` to `before`.
        """
        start, before, after = np.array(steps, np.int64).reshape(-1, 3).T
        continues = (np.diff(start, prepend=-1) == 0) & (before == np.roll(after, 1))
        # One layer for each step's own versions, and before a day's first, one for all that came earlier.
        step_of = np.arange(len(start)) + np.cumsum(~continues)
        base = step_of[~continues] - 1
        bounds = np.empty((2, len(step_of) + len(base)), np.int64)
        bounds[:, step_of], bounds[:, base] = (before, after), (start[~continues], before[~continues])
        layers = self._overlaid(*bounds)
        speaks = layers.quality != ABSENT
        speaks[base] = True
        newest = np.maximum.accumulate(speaks * np.arange(len(speaks))[:, None], axis=0)
        energy, quality = (np.take_along_axis(matrix, newest, axis=0) for matrix in layers)
        return Series(energy[step_of - 1], quality[step_of - 1]), Series(energy[step_of], quality[step_of])

    def _rank(self, starts: Ints, times: Ints) -> Ints:
        """Gives one number that sorts by a point-day's first version, and then by time."""
        return starts * (len(self._times) + 1) + np.searchsorted(self._times, times)

    def _overlaid(self, starts: Ints, ends: Ints) -> Series:
        series = self._newest(starts, ends)
        several = np.flatnonzero(ends - starts > 1)
        work = np.cumsum(self._offset[ends[several]] - self._offset[starts[several]] + MAX_QUARTERS)
        for rows in np.split(several, np.flatnonzero(np.diff(work // _VALUES_AT_ONCE)) + 1) if len(several) else ():
            series.micro_kwh[rows], series.quality[rows] = self._winners(starts[rows], ends[rows] - starts[rows])
        series.micro_kwh[series.quality <= MISSING] = 0
        return series

    def _newest(self, starts: Ints, ends: Ints) -> Series:
        """Gives each range's last version by itself, which for most days is all that there is."""
        if not len(self._keys):
            return Series.empty(len(starts))
        version = np.maximum(ends - 1, 0)
        first = self._first_quarter[version]
        quality = windows(self._quality, MAX_QUARTERS)[self._offset[version] - first]
        quality[_BEFORE[first] | ~_BEFORE[first + self._length[version] * (ends > starts)]] = ABSENT
        if self._packed is None:
            return Series(np.zeros(quality.shape, np.int64), quality)
        return Series(unpacked_days(self._packed.take(self._packed_row[version]), first), quality)

    def _winners(self, starts: Ints, counts: Ints) -> Series:
        """Overlays ranges of several versions. They lie in precedence, so a quarter's last value wins."""
        version, row = ranges(starts, counts), np.repeat(np.arange(len(starts)), counts)
        lengths = self._length[version]
        quality = self._quality[ranges(self._offset[version], lengths)]
        quarter = ranges(row * MAX_QUARTERS + self._first_quarter[version], lengths)
        speaking = np.flatnonzero(quality != ABSENT)
        winner = np.full((len(starts), MAX_QUARTERS), -1)
        np.maximum.at(winner.reshape(-1), quarter[speaking], speaking)
        if self._accepted is not None and self._accepted[version].any():
            version_of = np.repeat(version, lengths)
            _beat_estimates(winner.reshape(-1), quarter, quality, self._accepted[version_of], self._loads[version_of])
        energy = np.zeros(len(quality), np.int64)
        if self._packed is not None:
            energy = integers(unpacked(self._packed.take(self._packed_row[version])).values)
        # A quarter that none speaks of takes the value after the last.
        return Series(np.append(energy, 0)[winner], np.append(quality, np.uint8(ABSENT))[winner])


def _beat_estimates(winner: Ints, quarter: Ints, quality: Qualities, accepted: Flags, load: Ints) -> None:
    """Lets a measured value beat an accepted estimate that was loaded before it, however early it is registered.

    `winner` has each quarter's winning value, and is changed in place. The other arrays have an item for each value.
    """
    held = winner[quarter]
    beating = np.flatnonzero((quality > MISSING) & ~accepted & accepted[held] & (load > load[held]))
    winner[quarter[beating]] = -1
    np.maximum.at(winner, quarter[beating], beating)
