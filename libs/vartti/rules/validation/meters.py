"""A neighbourhood's meters over the window of days, as arrays by point and day."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property

import numpy as np

from vartti.market.calendar import FINLAND, MAX_QUARTERS, QUARTER, Day, Instant, midnight, quarters_in, to_datetime
from vartti.market.quality import OK
from vartti.rules.arrays.arrow import Flags, Ints, Qualities, real_quarters
from vartti.rules.history.master import NOTHING
from vartti.rules.history.readings import SeriesQueries
from vartti.rules.history.series import History
from vartti.rules.history.spans import held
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
        return Meters(self.days, *(getattr(self, field.name)[points] for field in fields(self)[1:]))

    @cached_property
    def hours_kwh(self) -> Floats:
        """By day and hour. Days of earlier customers are NaN too, since a new one has other habits."""
        hours = self.clock_kwh.reshape(*self.tenancy.shape, 24, 4).sum(axis=3, dtype=float)
        hours[self.tenancy != self.tenancy.max(axis=1, keepdims=True)] = np.nan
        return np.asarray(hours)

    @cached_property
    def daily_kwh(self) -> Floats:
        return np.asarray(self.hours_kwh.sum(axis=2))


def meters_of(history: History, annual_kwh: dict[str, float], days: Sequence[Day], at: Instant) -> Meters:
    """Lays out the readings that were known at a time, of the points that exist in the window."""
    periods = {point_id: timeline.as_of(at) for point_id, timeline in sorted(history.master.points.items())}
    newest = {point_id: row for point_id, of_point in periods.items() if (row := of_point.on_or_before(days[-1]))}
    point_ids, shape = list(newest), (len(newest), len(days))
    point, day = np.indices(shape).reshape(2, -1)
    series = history.readings.as_of(SeriesQueries(point_ids, point, day + days[0], np.full(len(point), at)))
    micro_kwh, quality = series.micro_kwh.reshape(*shape, MAX_QUARTERS), series.quality.reshape(*shape, MAX_QUARTERS)

    tenancy = np.array([_tenancy(history, point_id, days, at) for point_id in point_ids], np.int64).reshape(shape)
    clock_kwh = np.multiply(micro_kwh[:, :, :CLOCK_QUARTERS], 1 / MICRO, dtype=np.float32)
    for nth in (nth for nth, day in enumerate(days) if quarters_in(day) != CLOCK_QUARTERS):
        # The hour that the clocks skip borrows the next one's values.
        clock_kwh[:, nth] = micro_kwh[:, nth, _first_on_the_clock(days[nth])] / MICRO
    clock_kwh[((quality < OK) & real_quarters(days)).any(axis=2) | (tenancy == 0)] = np.nan
    return Meters(
        np.array(days),
        np.array(point_ids, object),
        np.array([row.kind for row in newest.values()], object),
        np.array([annual_kwh.get(point_id, np.nan) for point_id in point_ids]),
        np.array([float(row.plant_kva or np.nan) for row in newest.values()]),
        tenancy,
        quality,
        micro_kwh.sum(axis=2) / MICRO,
        clock_kwh,
    )


def _first_on_the_clock(day: Day) -> Ints:
    clock = clock_quarters(day)
    return (clock >= np.arange(CLOCK_QUARTERS)[:, None]).argmax(axis=1)


def _tenancy(history: History, point_id: str, days: Sequence[Day], at: Instant) -> Ints:
    def within(first: Day, last: Day) -> slice:
        return slice(max(first - days[0], 0), max(last + 1 - days[0], 0))

    customers, tenancy = np.zeros((2, len(days)), np.int64)
    number, customer_id = 0, None
    for span, contract in held(history.master.contracts.get(point_id, NOTHING).as_of(at)):
        number, customer_id = number + (contract.customer_id != customer_id), contract.customer_id
        customers[within(*span)] = number
    for span, point in held(history.master.points[point_id].as_of(at)):
        if not point.disconnected and point.method != "load_profile":
            tenancy[within(*span)] = 1 if point.kind == "exchange" else customers[within(*span)]
    return np.asarray(tenancy)
