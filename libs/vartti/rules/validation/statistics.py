"""Statistics over arrays in which NaN stands for a day that is not known."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating]
FEWEST_NEIGHBOURS = 5
_SIGMAS_A_DEVIATION = 1.48


def median(values: Floats, axis: int) -> Floats:
    """Gives the median of the known values. NumPy's own is many times slower, and warns where there are none."""
    ordered = np.sort(values, axis)
    known = (~np.isnan(ordered)).sum(axis, keepdims=True)
    middle = (np.take_along_axis(ordered, np.maximum(place, 0), axis) for place in ((known - 1) // 2, known // 2))
    return np.asarray((next(middle) + next(middle)).squeeze(axis) / 2)


def mean(values: Floats, axis: int) -> Floats:
    return np.asarray(np.nansum(values, axis) / (~np.isnan(values)).sum(axis))


def spread(deviations: Floats, axis: int) -> Floats:
    """Estimates a standard deviation in a way that a few odd days do not move."""
    return _SIGMAS_A_DEVIATION * median(np.abs(deviations), axis)


def of_the_neighbours(values: Floats, otherwise: float) -> Floats:
    """Gives the median over points, the first axis, wherever enough of them are known."""
    return np.where((~np.isnan(values)).sum(axis=0) >= FEWEST_NEIGHBOURS, median(values, 0), otherwise)
