"""A neighbourhood's meters over the window of days, as arrays by point and day."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.market.calendar import FINLAND, MAX_QUARTERS, QUARTER, Day, Instant, midnight, quarters_in, to_datetime
from vartti.market.datasets import METERING_POINTS
from vartti.market.quality import OK
from vartti.rules.arrays.arrow import Flags, Ints, Qualities, integers, real_quarters
from vartti.rules.arrays.records import of_kind
from vartti.rules.history.layout import Layout
from vartti.rules.history.period_matrix import NONE, codes, equals, known_at
from vartti.rules.history.readings import Readings, SeriesQueries
from vartti.rules.validation.statistics import Floats

CLOCK_QUARTERS = 96
MICRO = 1e6


@cache
def clock_quarters(day: Day) -> Ints:
    """Gives the quarter of the clock, from 0 to 95, for each of a day's own."""
    times = (to_datetime(midnight(day) + nth * QUARTER).astimezone(FINLAND) for nth in range(quarters_in(day)))
    return np.array([time.hour * 4 + time.minute // 15 for time in times])


@dataclass(frozen=True)
class Meters:
    """Every array but `days` has a row for each point."""

    days: Ints
    point_ids: Ints
    kind: Ints
    annual_kwh: Floats
    plant_kva: Floats
    tenancy: Ints
    """Numbers a point's customers from 1. 0 on days when no values are expected, as when it is disconnected."""
    quality: Qualities
    """By day and quarter."""
    total_kwh: Floats
    """Each day's sum of whatever values it has."""
    clock_kwh: Floats
    """By day and quarter of the clock. NaN for a day that is not wholly measured, or not expected."""

    def only(self, points: Flags) -> "Meters":
        if points.all():
            return self
        return Meters(self.days, *(getattr(self, field.name)[points] for field in fields(self)[1:]))

    @cached_property
    def hours_kwh(self) -> Floats:
        """By day and hour. Days of earlier customers are NaN too, since a new one has other habits."""
        hours = self.clock_kwh[:, :, ::4].astype(float)
        for quarter in (1, 2, 3):  # several times quicker than a sum over so short an axis
            hours += self.clock_kwh[:, :, quarter::4]
        hours[self.tenancy != self.tenancy.max(axis=1, keepdims=True)] = np.nan
        return np.asarray(hours)

    @cached_property
    def daily_kwh(self) -> Floats:
        return np.asarray(self.hours_kwh.sum(axis=2))


def existing_points(master: pa.Table, days: Sequence[Day], at: Instant) -> Layout:
    """Lays out the points that have begun by the window's end, in the order of their ids."""
    rows = known_at(of_kind(master, METERING_POINTS), at, "first_day")
    begun = rows["metering_point_id"].filter(integers(rows["first_day"]) <= days[-1])
    return Layout(master, pc.unique(begun).sort(), at, days)


def meters_of(readings: Readings, layout: Layout, annual: pa.Table, days: Sequence[Day], at: Instant) -> Meters:
    """Lays out the readings that were known at a time."""
    point_ids = layout.point_ids.to_pylist()
    shape = len(point_ids), len(days)
    point, day = np.indices(shape).reshape(2, -1)
    series = readings.as_of(SeriesQueries(point_ids, point, day + days[0], np.full(len(point), at)))
    micro_kwh, quality = series.micro_kwh.reshape(*shape, MAX_QUARTERS), series.quality.reshape(*shape, MAX_QUARTERS)

    newest = layout.points.rows.take(layout.points.on_or_before(np.arange(shape[0]), days[-1]))
    annual_kwh = annual["annual_kwh"].take(pc.index_in(layout.point_ids, annual["metering_point_id"].combine_chunks()))
    tenancy = _tenancy(layout)
    clock_kwh = np.multiply(micro_kwh[:, :, :CLOCK_QUARTERS], 1 / MICRO, dtype=np.float32)
    for nth in (nth for nth, day in enumerate(days) if quarters_in(day) != CLOCK_QUARTERS):
        # The hour that the clocks skip borrows the next one's values.
        clock_kwh[:, nth] = micro_kwh[:, nth, _first_on_the_clock(days[nth])] / MICRO
    clock_kwh[((quality < OK) & real_quarters(days)).any(axis=2) | (tenancy == 0)] = np.nan
    return Meters(
        np.array(days),
        np.array(point_ids, object),
        np.array(newest["kind"].to_pylist(), object),
        np.array(annual_kwh.to_pylist(), float),
        np.array([float(kva or np.nan) for kva in newest["plant_kva"].to_pylist()]),
        tenancy,
        quality,
        micro_kwh.sum(axis=2) / MICRO,
        clock_kwh,
    )


def _first_on_the_clock(day: Day) -> Ints:
    clock = clock_quarters(day)
    return (clock >= np.arange(CLOCK_QUARTERS)[:, None]).argmax(axis=1)


def _tenancy(layout: Layout) -> Ints:
    customer = layout.contracts.spread(codes(layout.contracts.rows["customer_id"]), NONE)
    has_one = layout.contracts.row != NONE
    last_with_one = np.maximum.accumulate(has_one * np.arange(has_one.shape[1]), axis=1)
    changes = np.diff(np.take_along_axis(customer, last_with_one, axis=1), prepend=NONE - 1) != 0
    points = layout.points.rows
    is_read = ~equals(points["disconnected"], True) & ~equals(points["method"], "load_profile")
    is_exchange = layout.points.spread(equals(points["kind"], "exchange"), False)
    return np.asarray(np.where(is_exchange, 1, changes.cumsum(axis=1) * has_one) * layout.points.spread(is_read, False))
