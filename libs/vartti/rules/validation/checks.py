"""The checks of meters. Each takes neighbours of one kind, and yields what a technician should look at."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vartti.rules.arrays.arrow import Flags, last_true
from vartti.rules.validation.meters import Meters
from vartti.rules.validation.statistics import Floats, mean, median, of_the_neighbours
from vartti.rules.validation.steps import find_steps

LEAST_SCORE = 1.5
"""Steps that score less are not listed. The other checks score above it."""
_TOLERANCE_KWH = 1e-4
_SMALL_PLANT_KVA = 100
_DARK_HOURS = slice(0, 3)
_FEWEST_DAYS = 14
"""That tell what is usual at a point."""


class Suspect(NamedTuple):
    point: int
    check: str
    first: int
    last: int
    """Places among the window's days."""
    score: float
    factor: float | None
    kwh_at_risk: float
    message: str


def suspects_among(meters: Meters) -> list[Suspect]:
    """Runs every check. A point that is at zero or stuck is listed for that alone."""
    dead = [*zeros(meters), *stuck(meters)]
    by_their_past = [*steps(meters), *spikes(meters)] if len(meters.days) >= _FEWEST_DAYS else []
    others = [*by_their_past, *night_production(meters), *beyond_the_plant(meters)]
    named = {suspect.point for suspect in (*dead, *others)}
    still_dead = {suspect.point for suspect in dead if suspect.last - suspect.first >= 2}
    return [
        *dead,
        *(suspect for suspect in others if suspect.point not in still_dead),
        *(suspect for suspect in far_from_annual(meters) if suspect.point not in named),
    ]


def zeros(meters: Meters) -> Iterator[Suspect]:
    """Finds whole days at zero, where the meter has no such habit. Plants may all stand still, as under snow."""
    daily = meters.daily_kwh
    at_zero = daily == 0
    if meters.kind[0] == "production":
        daily = np.where(of_the_neighbours(daily, otherwise=0) > 0, daily, np.nan)
    for point, first, last in _last_runs(daily == 0, daily > 0):
        days, before = int(at_zero[point, first : last + 1].sum()), daily[point, :first]
        has_idle_hours = (meters.hours_kwh[point, :first] == 0).any()
        if (before == 0).sum() * 2 >= days or (days < 3 and has_idle_hours) or meters.annual_kwh[point] == 0:
            continue
        usual_kwh = float(median(before, 0)) if (before > 0).any() else None
        expected_kwh = np.nan_to_num(usual_kwh or meters.annual_kwh[point] / 365)
        after = f", after about {usual_kwh:.1f} kWh a day" if usual_kwh else ", as far back as it was looked at"
        message = (
            f"The meter has read zero for {days} d{after}. Check its supply, fuses and current transformers, or "
            "whether the site is empty."
        )
        score = 5 + min(days, 15) if usual_kwh else 2
        yield Suspect(point, "zeros", first, last, score, 0, days * expected_kwh, message)


def stuck(meters: Meters) -> Iterator[Suspect]:
    """Finds days on which every hour has one value, where the meter used to vary."""
    ranges, daily = np.ptp(meters.hours_kwh, axis=2), meters.daily_kwh
    is_flat = (ranges < _TOLERANCE_KWH) & (daily > 0)
    for point, first, last in _last_runs(is_flat, ~is_flat & ~np.isnan(daily)):
        days = int(is_flat[point, first : last + 1].sum())
        if days >= 2 and (ranges[point, :first] >= _TOLERANCE_KWH).sum() > 2 * is_flat[point, :first].sum():
            usual_kwh, hour_kwh = float(median(daily[point, :first], 0)), daily[point, last] / 24
            message = (
                f"Every hour has read {hour_kwh:.3f} kWh for {days} d. Read the meter on site, and check that the "
                "reading system is not repeating an old value."
            )
            at_risk = days * max(abs(usual_kwh - 24 * hour_kwh), usual_kwh / 10)
            yield Suspect(point, "stuck", first, last, 3 + min(days, 15), None, at_risk, message)


def steps(meters: Meters) -> Iterator[Suspect]:
    found = find_steps(meters.hours_kwh)
    if meters.kind[0] == "production" and np.isnan(of_the_neighbours(meters.daily_kwh, otherwise=np.nan)).all():
        return  # without neighbours, a cloudy week is a step
    for point in np.flatnonzero(found.score >= LEAST_SCORE).tolist():
        first, factor = int(found.first[point]), float(found.factor[point])
        since = meters.daily_kwh[point, first:]
        suspected = "each phase's voltage and current" if 0.25 < factor < 0.8 else "the transformers' ratio"
        message = (
            f"The level has gone to × {factor:.2f} against the point's past and its neighbours, in quiet and busy "
            f"hours alike. Check the multiplier in the reading system, and {suspected}."
        )
        last = first + int(np.flatnonzero(since >= 0)[-1])
        at_risk = float(np.nansum(since)) * abs(1 - 1 / factor)
        yield Suspect(point, "step", first, last, float(found.score[point]), factor, at_risk, message)


def spikes(meters: Meters) -> Iterator[Suspect]:
    """Finds a day or two whose highest hour is many times that of every other day."""
    peaks = meters.hours_kwh.max(axis=2)
    third = np.sort(np.nan_to_num(peaks), axis=1)[:, -3]
    is_spike = (peaks > 6 * third[:, None]) & (peaks > 5) & ((peaks > 0).sum(axis=1) >= _FEWEST_DAYS)[:, None]
    for point, day in np.argwhere(is_spike).tolist():
        hours, factor = meters.hours_kwh[point, day], float(peaks[point, day] / third[point])
        message = (
            f"The hour from {hours.argmax():02d}:00 has {hours.max():.1f} kWh, and other days' highest is "
            f"{third[point]:.1f} kWh. Check for a register's jump, or a gap's energy put in one interval."
        )
        at_risk = float(np.maximum(hours - third[point], 0).sum())
        yield Suspect(point, "spike", day, day, float(np.log2(factor)), factor, at_risk, message)


def night_production(meters: Meters) -> Iterator[Suspect]:
    """Finds production in the dark at a plant that seems solar: a small one, or one whose first nights had none."""
    if meters.kind[0] != "production":
        return
    dark = meters.hours_kwh[:, :, _DARK_HOURS].sum(axis=2)
    seems_solar = (meters.plant_kva <= _SMALL_PLANT_KVA) | (np.nansum(dark[:, :14], axis=1) == 0)
    for point, first, last, kwh in _extents(np.where((dark > 0.05) & seems_solar[:, None], dark, 0)):
        message = (
            f"It has produced {kwh:.1f} kWh between 00:00 and 03:00. Unless it has wind, water or a battery, check the "
            "meter's clock, and whether consumption and production are swapped."
        )
        yield Suspect(point, "night_production", first, last, 3, None, kwh, message)


def beyond_the_plant(meters: Meters) -> Iterator[Suspect]:
    rated = np.where(meters.kind == "production", meters.plant_kva, np.nan)[:, None, None]
    excess = np.where(meters.hours_kwh > 1.1 * rated, meters.hours_kwh - rated, 0)
    for point, first, last, kwh in _extents(excess.sum(axis=2)):
        kva = float(meters.plant_kva[point])
        factor = float(excess[point].max()) / kva + 1
        message = (
            f"It has produced up to {factor * kva:.1f} kW, and the plant is {kva:g} kVA. Check the multiplier, or "
            "whether the plant has been enlarged."
        )
        yield Suspect(point, "beyond_plant", first, last, 3 + float(np.log2(factor)), factor, kwh, message)


def far_from_annual(meters: Meters) -> Iterator[Suspect]:
    """Compares use with `annual_kwh`. The neighbours tell what the season asks for."""
    daily = meters.daily_kwh
    days = (daily >= 0).sum(axis=1)
    is_judged = (days >= _FEWEST_DAYS) & (meters.annual_kwh > 0) & (meters.kind == "consumption")
    ratios = np.where(is_judged, mean(daily, 1) * 365 / meters.annual_kwh, np.nan)
    season = float(of_the_neighbours(np.where(ratios > 0, ratios, np.nan), otherwise=1))
    factors = ratios / season
    for point in np.flatnonzero((factors > 4) | ((factors < 1 / 5) & (factors > 0))).tolist():
        known, factor = np.flatnonzero(daily[point] >= 0), float(factors[point])
        message = (
            f"Its use is × {factor:.2f} of what its annual_kwh of {meters.annual_kwh[point]:.0f} gives for the season. "
            "Check the multiplier, or renew the estimate."
        )
        at_risk = float(np.nansum(daily[point])) * abs(1 - 1 / factor)
        score = LEAST_SCORE + abs(float(np.log10(factor)))
        yield Suspect(point, "annual_use", int(known[0]), int(known[-1]), score, factor, at_risk, message)


def _last_runs(holds: Flags, fails: Flags) -> Iterator[tuple[int, int, int]]:
    """Yields each point's last run of days, with its first and last. A day that is not known breaks no run."""
    for point in np.flatnonzero(holds.any(axis=1)).tolist():
        last = int(last_true(holds[point : point + 1])[0])
        broken = np.flatnonzero(fails[point, :last])
        start = int(broken[-1]) + 1 if len(broken) else 0
        yield point, start + int(holds[point, start:].argmax()), last


def _extents(kwh: Floats) -> Iterator[tuple[int, int, int, float]]:
    """Yields each point that has any energy, with the first and the last such day and the sum."""
    for point in np.flatnonzero(kwh.any(axis=1)).tolist():
        days = np.flatnonzero(kwh[point])
        yield point, int(days[0]), int(days[-1]), float(kwh[point].sum())
