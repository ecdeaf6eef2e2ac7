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
    gapped = np.flatnonzero(gaps.any(axis=1))
    daily, tenancy, annual_kwh = daily[gapped], meters.tenancy[gapped], meters.annual_kwh[gapped]
    measured, moved = ~np.isnan(daily), np.nan_to_num(movement, nan=1)
    past_kwh = np.where(measured[:, :, None], meters.clock_kwh[gapped], np.float64(0))
    for day in np.flatnonzero(gaps.any(axis=0)).tolist():
        of_tenant = measured & (tenancy == tenancy[:, [day]])
        has_annual = (annual_kwh >= 0) & ~np.isnan(by_annual[day]).any()
        # Another customer's days are the last resort.
        known = np.where((of_tenant.any(axis=1) | has_annual)[:, None], of_tenant, measured)
        has_days = np.asarray(known.any(axis=1))
        levels = day_levels(np.where(known, daily, np.nan), moved, likeness, day)
        by_days = levels[:, None] * day_shapes(past_kwh, (likeness[day] ** 2 + 0.001) * known)
        clock_kwh = np.where(has_days[:, None], by_days, annual_kwh[:, None] * by_annual[day])
        made = np.flatnonzero(gaps[gapped, day] & ~np.isnan(clock_kwh).any(axis=1))
        methods = np.where(has_days[made], _OWN_DAYS if np.isnan(movement[day]) else _WITH_NEIGHBOURS, _ANNUAL)
        energies = _in_whole_wh(clock_kwh[made], int(meters.days[day]))
        each = zip(gapped[made].tolist(), methods.tolist(), energies, strict=True)
        yield from (Estimate(point, day, method, micro_kwh, lacking[point, day]) for point, method, micro_kwh in each)


def likeness_of(weekdays: Ints) -> Floats:
    """Weighs each pair of days: most for the same day of the week, some for both being work days or both not."""
    is_weekend = weekdays >= SATURDAY
    return np.asarray((weekdays[:, None] == weekdays) + 0.3 * (is_weekend[:, None] == is_weekend))


def neighbours_movement(daily_kwh: Floats) -> Floats:
    """Gives each day's use against the usual, as the typical neighbour has it."""
    movement = of_the_neighbours(daily_kwh / mean(daily_kwh, 1)[:, None], otherwise=np.nan)
    return np.maximum(movement, 0.01)  # plants under snow


def day_levels(daily_kwh: Floats, movement: Floats, likeness: Floats, day: int) -> Floats:
    """Gives each point's energy on a day from its nearest known ones, freed of weekdays and neighbours' movement."""
    known = ~np.isnan(daily_kwh)
    steady = np.nan_to_num(daily_kwh / movement)
    usual = steady.sum(axis=1) / known.sum(axis=1)
    # Three usual days steady a short past.
    of_the_weekday = (steady @ likeness / usual[:, None] + 3) / (known @ likeness + 3)
    distance = np.abs(np.arange(len(movement)) - day)
    weights = (0.5 ** (distance / 4) + 3 * 0.5**distance) * known
    level = (weights * steady / of_the_weekday).sum(axis=1) / weights.sum(axis=1)
    return np.where(usual == 0, 0, level * of_the_weekday[:, day] * movement[day])


def day_shapes(clock_kwh: Floats, weights: Floats) -> Floats:
    """Gives each quarter's share of each point's day, from its other days by their weights."""
    summed = (weights[:, None] @ clock_kwh)[:, 0]
    return np.where(summed.any(axis=1, keepdims=True), summed / summed.sum(axis=1, keepdims=True), 0)


def _kwh_for_each_annual(meters: Meters, daily_kwh: Floats) -> Floats:
    """Gives, by day and quarter, the neighbours' energy for each kWh of their annual estimates."""
    counts = ~np.isnan(daily_kwh) & (meters.annual_kwh > 0)[:, None]
    summed = np.where(counts[:, :, None], meters.clock_kwh, 0).sum(axis=0)
    annual_kwh = np.nan_to_num(meters.annual_kwh) @ counts
    return np.asarray(summed / np.where(counts.sum(axis=0) >= FEWEST_NEIGHBOURS, annual_kwh, np.nan)[:, None])


def _in_whole_wh(clock_kwh: Floats, day: int) -> Ints:
    """Lays a clock's quarters on a day's own. Running sums are rounded, so that small values keep their total."""
    running = np.rint(np.cumsum(clock_kwh[:, clock_quarters(day)], axis=1) * MICRO / _WH).astype(np.int64)
    return np.pad(np.diff(running, prepend=0) * _WH, ((0, 0), (0, MAX_QUARTERS - running.shape[1])))
