"""Estimates missing and absent quarters: the shape from like days, the level from nearby days and the neighbours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vartti.market.calendar import MAX_QUARTERS
from vartti.market.quality import MISSING
from vartti.rules.arrays.arrow import Flags, Ints, real_quarters
from vartti.rules.validation.meters import MICRO, Meters, clock_quarters
from vartti.rules.validation.statistics import FEWEST_NEIGHBOURS, Floats, mean, of_the_neighbours

SATURDAY, SUNDAY = 5, 6
METHODS = {
    "own_days": "the point's own days alone, where it has few neighbours",
    "own_days_and_neighbours": "its own days, moved as its neighbours moved",
    "annual_kwh": "its annual_kwh, spread as its neighbours' use is, where it has no measured day",
}
_OWN_DAYS, _WITH_NEIGHBOURS, _ANNUAL = METHODS
_WH = 1000
"""In millionths of a kWh. Estimates are rounded to what a meter would give."""


class Estimate(NamedTuple):
    point: int
    day: int
    method: str
    micro_kwh: Ints
    lacking: Flags
    """The quarters that it is for."""


def estimates_among(meters: Meters, weekdays: Ints, is_open: Flags, is_suspect: Flags) -> Iterator[Estimate]:
    """Estimates the open days' gaps of neighbours of one kind. `weekdays` has holidays as Sundays."""
    lacking = (meters.quality <= MISSING) & (real_quarters(meters.days) & is_open[:, None])
    gaps = lacking.any(axis=2) & (meters.tenancy > 0)
    if not gaps.any():
        return
    daily = np.where(is_suspect, np.nan, meters.clock_kwh.sum(axis=2, dtype=float))
    movement = neighbours_movement(daily) if meters.kind[0] != "exchange" else np.full(len(weekdays), np.nan)
    likeness, by_annual = likeness_of(weekdays), _kwh_for_each_annual(meters, daily)
    measured, moved = ~np.isnan(daily), np.nan_to_num(movement, nan=1)
    for point in np.flatnonzero(gaps.any(axis=1)).tolist():
        for day in np.flatnonzero(gaps[point]).tolist():
            of_tenant = measured[point] & (meters.tenancy[point] == meters.tenancy[point, day])
            has_annual = meters.annual_kwh[point] >= 0 and not np.isnan(by_annual[day]).any()
            # Another customer's days are the last resort.
            known = of_tenant if of_tenant.any() or has_annual else measured[point]
            if known.any():
                level = day_level(np.where(known, daily[point], np.nan), moved, likeness, day)
                clock_kwh = level * day_shape(meters.clock_kwh[point, known], likeness[day, known])
                method = _OWN_DAYS if np.isnan(movement[day]) else _WITH_NEIGHBOURS
            else:
                clock_kwh, method = meters.annual_kwh[point] * by_annual[day], _ANNUAL
            if not np.isnan(clock_kwh).any():
                yield Estimate(point, day, method, _in_whole_wh(clock_kwh, int(meters.days[day])), lacking[point, day])


def likeness_of(weekdays: Ints) -> Floats:
    """Weighs each pair of days: most for the same day of the week, some for both being work days or both not."""
    is_weekend = weekdays >= SATURDAY
    return np.asarray((weekdays[:, None] == weekdays) + 0.3 * (is_weekend[:, None] == is_weekend))


def neighbours_movement(daily_kwh: Floats) -> Floats:
    """Gives each day's use against the usual, as the typical neighbour has it."""
    movement = of_the_neighbours(daily_kwh / mean(daily_kwh, 1)[:, None], otherwise=np.nan)
    return np.maximum(movement, 0.01)  # plants under snow


def day_level(daily_kwh: Floats, movement: Floats, likeness: Floats, day: int) -> float:
    """Gives a day's energy from the nearest known ones, each freed of the neighbours' movement and of its weekday."""
    known = ~np.isnan(daily_kwh)
    steady = np.nan_to_num(daily_kwh / movement)
    if not (usual := steady.sum() / known.sum()):
        return 0
    of_the_weekday = (likeness @ steady / usual + 3) / (likeness @ known + 3)  # three usual days steady a short past
    distance = np.abs(np.arange(len(known)) - day)
    weights = (0.5 ** (distance / 4) + 3 * 0.5**distance) * known
    return float(weights @ (steady / of_the_weekday) / weights.sum() * of_the_weekday[day] * movement[day])


def day_shape(clock_kwh: Floats, likeness: Floats) -> Floats:
    """Gives each quarter's share of a day, from known days by their likeness to it."""
    summed = (likeness**2 + 0.001) @ clock_kwh
    return np.asarray(summed / summed.sum() if summed.any() else summed)


def _kwh_for_each_annual(meters: Meters, daily_kwh: Floats) -> Floats:
    """Gives, by day and quarter, the neighbours' energy for each kWh of their annual estimates."""
    counts = ~np.isnan(daily_kwh) & (meters.annual_kwh > 0)[:, None]
    summed = np.where(counts[:, :, None], meters.clock_kwh, 0).sum(axis=0)
    annual_kwh = np.nan_to_num(meters.annual_kwh) @ counts
    return np.asarray(summed / np.where(counts.sum(axis=0) >= FEWEST_NEIGHBOURS, annual_kwh, np.nan)[:, None])


def _in_whole_wh(clock_kwh: Floats, day: int) -> Ints:
    """Lays a clock's quarters on a day's own. Running sums are rounded, so that small values keep their total."""
    running = np.rint(np.cumsum(clock_kwh[clock_quarters(day)]) * MICRO / _WH).astype(np.int64)
    return np.pad(np.diff(running, prepend=0) * _WH, (0, MAX_QUARTERS - len(running)))
