"""The benchmarks' market. It is wide and regular, so that NumPy can make any day of it without making the others."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from vartti.demo.synthetic.ids import gsrn_numbers
from vartti.demo.synthetic.load_curves import ANNUAL_KWH, UNRULINESS, Kind, curve, scatter
from vartti.demo.synthetic.weather import Weather
from vartti.market.calendar import HOUR, Day, Span, midnight, month_of, parse_day

LAST_DAY = parse_day("2026-03-31")
CUTOFF = "2026-06-01T00:00:00+03:00"
"""Every late value is registered before it."""
KINDS: tuple[Kind, ...] = ("flat", "house", "business", "solar")
FLAT, HOUSE, BUSINESS, SOLAR = range(len(KINDS))
BLOCK = 40
"""Points that share a grid area. The first two of them are a home and its panels."""
_CLOSED_AFTER_DAYS, _LATEST_AFTER_DAYS = 12, 60
_SCATTER_POOL = 2**18


@dataclass(frozen=True)
class Spec:
    points: int
    days: int
    long_pct: float = 1
    """The share of points with one long stretch of late values…"""
    long_days: int = 182
    scattered_pct: float = 0.5
    """…and the share of point-days that change one by one."""
    pairs: bool = True
    communities: bool = False
    value_by_value: bool = False
    """Whether each value has its own registration time."""
    measured: bool = True
    """If not, the lake has master data alone."""
    compacted: bool = True
    senders: int = 1
    """Each makes a load every night. With none, all the values came in one load."""
    seed: int = 1

    @property
    def span(self) -> Span:
        return LAST_DAY - self.days + 1, LAST_DAY


class Reports(NamedTuple):
    """A row for each point that reports one day's values."""

    day: Day
    point: np.ndarray
    micro_kwh: np.ndarray
    registered_at: np.ndarray
    night: np.ndarray
    """The day on which each is loaded."""
    parts: np.ndarray
    """How many versions each comes in. The last has the `registered_at`, and the others are a second apart."""


class Market:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        rng = np.random.default_rng([spec.seed, 2])
        self.weather = Weather((spec.span[0], LAST_DAY + 1), spec.seed)
        self.index = index = np.arange(spec.points)
        self.numbers = gsrn_numbers(index + 1)
        mixed = rng.choice([FLAT, HOUSE, BUSINESS], len(index), p=[0.6, 0.3, 0.1])
        self.kind = np.select([index % BLOCK == 0, index % BLOCK == 1], [HOUSE, SOLAR], mixed)
        typical = np.array([ANNUAL_KWH[kind] for kind in KINDS])[self.kind]
        self.annual_kwh = np.rint(typical * np.minimum(rng.lognormal(0, 0.3, len(index)), 1.8)).astype(np.int32)
        self.netted = (index % BLOCK < 2) & spec.pairs
        self.member = (index % (10 * BLOCK) >= 2) & (index % (10 * BLOCK) < 12) & spec.communities
        self.switches = rng.random(len(index)) < 0.1
        self.switch_day = spec.span[0] + rng.integers(1, max(2, spec.days), len(index))
        self.supplier = rng.integers(0, 4, len(index))
        self._long = rng.choice(spec.points, round(spec.points * spec.long_pct / 100), replace=False)
        self._long_from = spec.span[0] + rng.integers(0, max(1, spec.days - spec.long_days + 1), len(self._long))
        self._curves = np.array([curve(kind, self.weather) for kind in KINDS], np.float32)
        self._scatter = np.concatenate([scatter(_SCATTER_POOL, UNRULINESS[kind], rng) for kind in KINDS])

    @cached_property
    def ids(self) -> pa.Array:
        return pa.array(self.numbers).cast(pa.string())

    @property
    def plain(self) -> np.ndarray:
        """The points on which no netting, sharing or six-week limit can bear."""
        return ~(self.netted | self.member | self.switches)

    def on_time(self, day: Day) -> Reports:
        points, rng = self.index, np.random.default_rng([self.spec.seed, 3, day])
        curves, kind = self._curves[:, self.weather.quarters(day, day)], self.kind[points]
        # Windows into a pool of random numbers cost a copy, where new ones would cost most of the time.
        windows = kind * _SCATTER_POOL + rng.integers(0, _SCATTER_POOL - 100, len(points))
        watt_hours = sliding_window_view(self._scatter, curves.shape[1])[windows]
        watt_hours *= curves[kind]
        watt_hours *= self.annual_kwh[points, None].astype(np.float32)
        micro_kwh = np.rint(watt_hours, out=watt_hours).astype(np.int64)
        micro_kwh *= 1000
        in_four_parts = (points % 5 == 3) & (month_of(day) == month_of(LAST_DAY))
        return self._reports(day, points, micro_kwh, np.full(len(points), day + 1), np.where(in_four_parts, 4, 1))

    def late(self, first: Reports) -> Reports:
        spec, day = self.spec, first.day
        rng = np.random.default_rng([spec.seed, 4, day])
        night = np.zeros(spec.points, np.int64)
        scattered = np.flatnonzero(rng.random(spec.points) < spec.scattered_pct / 100)
        night[scattered] = day + rng.integers(_CLOSED_AFTER_DAYS, _LATEST_AFTER_DAYS, len(scattered))
        long_until = np.minimum(self._long_from + spec.long_days - 1, LAST_DAY)
        in_stretch = (self._long_from <= day) & (day <= long_until)
        night[self._long[in_stretch]] = long_until[in_stretch] + _CLOSED_AFTER_DAYS
        points = np.flatnonzero(night)
        factor = rng.uniform(0.6, 1.5, (len(points), 1))
        micro_kwh = np.rint(first.micro_kwh[points] * factor / 1000).astype(np.int64) * 1000
        return self._reports(day, points, micro_kwh, night[points], np.ones(len(points), np.int64))

    def _reports(
        self, day: Day, points: np.ndarray, micro_kwh: np.ndarray, night: np.ndarray, parts: np.ndarray
    ) -> Reports:
        nights, position = np.unique(night, return_inverse=True)
        registered_at = np.array([midnight(one) + 5 * HOUR for one in nights.tolist()], np.int64)[position]
        if self.spec.value_by_value:
            parts = np.full(len(points), micro_kwh.shape[1])
        return Reports(day, points, micro_kwh, registered_at, night, parts)
