"""Finds the day on which a meter's level stepped, and tells a wrong factor from a change of habits.

A wrong factor moves a day's quiet and busy hours alike. New habits move some of them, and the weather moves the
neighbours too.
"""

from typing import NamedTuple

import numpy as np

from vartti.rules.arrays.arrow import Ints
from vartti.rules.validation.statistics import Floats, mean, median, of_the_neighbours, spread

_BANDS = (0, 3, 7, 12, 17, 21)
"""Where each band begins among a day's hours, sorted by their energy."""
_FEWEST_BEFORE, _FEWEST_AFTER, _WEEK = 14, 3, 7
_LEAST_BAND_NOISE, _LEAST_NOISE = 0.05, 0.07
_FULL_SIZE = 0.4
"""The logarithm of the smallest step of a real fault: a dead phase leaves two thirds."""


class Steps(NamedTuple):
    """Each point's clearest step."""

    score: Floats
    first: Ints
    """The place of the first day at the new level."""
    factor: Floats


def find_steps(hours_kwh: Floats) -> Steps:
    bands = _band_levels(hours_kwh)
    precision = 1 / _band_variances(bands)
    weights = precision / precision.sum(axis=1, keepdims=True)
    level = (bands * weights[:, None]).sum(axis=2)
    first, is_possible = _clearest_change(level)
    since = np.arange(level.shape[1]) - first[:, None]

    def typical(values: Floats, start: int, end: int) -> Floats:
        chosen = (since >= start) & (since < end)
        return median(np.where(chosen if values.ndim == 2 else chosen[:, :, None], values, np.nan), 1)

    before, after = (-4 * _WEEK, 0), (0, level.shape[1])
    shifts = typical(bands, *after) - typical(bands, *before)
    shift = (shifts * weights).sum(axis=1)
    unevenness = ((shifts - shift[:, None]) ** 2 * precision).sum(axis=1) / (len(_BANDS) - 1)
    # A fault comes at once, so only as much counts as the week after differs from the week before.
    at_once = (typical(level, 0, _WEEK) - typical(level, -_WEEK, 0)) * np.sign(shift)
    size = np.clip(at_once, 0, np.abs(shift))
    residuals = level - np.where(since < 0, typical(level, *before)[:, None], typical(level, *after)[:, None])
    noise = np.sqrt(0.7 * mean(residuals**2, 1) + 0.3 * spread(residuals, 1) ** 2 + _LEAST_NOISE**2)
    days = ((since >= 0) & ~np.isnan(level)).sum(axis=1)
    # It takes a week to be sure. A step of over two weeks has been listed already, and slowly gives way to new ones.
    age = np.sqrt(np.minimum(days / _WEEK, 1) * np.minimum(2 * _WEEK / days, 1))
    score = size / noise * np.minimum(size / _FULL_SIZE, 1) * age / np.sqrt(1 + 3 * unevenness)
    return Steps(np.nan_to_num(score) * is_possible, first, np.exp(shift))


def _band_levels(hours_kwh: Floats) -> Floats:
    """Gives the logarithm of each day's bands, less the point's usual one and the neighbours' movement that day."""
    sums = np.add.reduceat(np.sort(hours_kwh, axis=2), _BANDS, axis=2) / np.diff([*_BANDS, 24])
    whole = hours_kwh.mean(axis=2, keepdims=True)
    levels = np.log(np.where(whole > 0, np.maximum(sums, whole / 50), np.nan))
    levels -= median(levels, 1)[:, None]
    return np.asarray(levels - of_the_neighbours(levels, otherwise=0))


def _band_variances(bands: Floats) -> Floats:
    """Measures noise from one day to the next, where a step shows only once."""
    moves = np.diff(bands, axis=1)
    usual = spread(moves, 1)[:, None] + _LEAST_BAND_NOISE
    moves /= np.maximum(1, np.sqrt(((moves / usual) ** 2).mean(axis=2, keepdims=True)) / 3)
    return mean(moves**2, 1) / 2 + _LEAST_BAND_NOISE**2


def _clearest_change(level: Floats) -> tuple[Ints, Floats]:
    sums, counts = np.nancumsum(level, axis=1), (~np.isnan(level)).cumsum(axis=1)
    later = counts[:, -1:] - counts
    clarity = np.abs((sums[:, -1:] - sums) / later - sums / counts) * np.sqrt(counts * later)
    # Of unknown days between the two levels, none is counted to the new one.
    possible = (counts >= _FEWEST_BEFORE) & (later >= _FEWEST_AFTER) & ~np.isnan(np.roll(level, -1, axis=1))
    return np.where(possible, clarity, -1).argmax(axis=1) + 1, possible.any(axis=1)
