"""Tells the resolution of rows that name none from the time between them."""

import numpy as np

from vartti.market.calendar import HOUR, QUARTER
from vartti.rules.arrays.arrow import Flags, Ints

_LEAST_HOURS_BEFORE_QUARTERS = 24


def hourly_rows(starts: Ints, series: Ints) -> Flags | None:
    """Marks the rows that are hours and not quarters, or returns None unless that is plain for every series."""
    hourly = np.zeros(len(starts), bool)
    order = np.argsort(series, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1) if len(order) else ():
        quarters_from = _quarters_from(np.unique(starts[rows]))
        if quarters_from is None:
            return None
        hourly[rows] = starts[rows] < quarters_from
    return hourly


def usual_minutes(starts: Ints) -> int | None:
    """Returns the commonest time between neighbouring starts."""
    gaps, counts = np.unique(np.diff(np.unique(starts)), return_counts=True)
    return int(gaps[counts.argmax()] * 60 // HOUR) if len(gaps) else None


def _quarters_from(starts: Ints) -> int | None:
    """Finds where a series goes over from hours to quarters, as meters and the market have done, once."""
    off_the_hour = starts[starts % HOUR != 0]
    switch = int(off_the_hour[0] // HOUR * HOUR if len(off_the_hour) else starts[-1] + HOUR)
    hours, quarters = starts[starts < switch], starts[starts >= switch]
    if len(hours) and usual_minutes(hours) != 60:
        return None
    if len(quarters):
        an_hour_on = np.diff(quarters) == 4 * QUARTER
        hours_among_them = (an_hour_on[1:] & an_hour_on[:-1]).any()
        if usual_minutes(quarters) != 15 or hours_among_them or 0 < len(hours) < _LEAST_HOURS_BEFORE_QUARTERS:
            return None
    return switch
