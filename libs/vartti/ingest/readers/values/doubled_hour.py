"""Tells the two halves of October's doubled hour apart by the order of the rows."""

from collections import defaultdict

import numpy as np

from vartti.ingest.readers.values.times import DoubledTime
from vartti.market.calendar import HOUR

_AROUND = 6 * HOUR


def resolve(starts: np.ndarray, doubled: dict[int, DoubledTime], series: np.ndarray) -> dict[int, int]:
    """Returns, by position, the instants of those doubled rows that their series' order settles.

    That takes the hour twice over, in rows that then run steadily forwards or backwards with those around them.
    `starts` has the other rows' instants, and `series` a number for each row's series.
    """
    resolved: dict[int, int] = {}
    for night in {fault.summer // (24 * HOUR): fault.summer for fault in doubled.values()}.values():
        near = np.abs(starts - night) <= _AROUND
        near[[row for row, fault in doubled.items() if abs(fault.summer - night) <= _AROUND]] = True
        rows_by_series = defaultdict(list)
        for row in np.flatnonzero(near).tolist():
            rows_by_series[series[row]].append(row)
        for rows in rows_by_series.values():
            resolved |= _forwards(rows, starts, doubled) or _forwards(rows[::-1], starts, doubled)
    return resolved


def _forwards(rows: list[int], starts: np.ndarray, doubled: dict[int, DoubledTime]) -> dict[int, int]:
    twice = [row for row in rows if row in doubled]
    summer, winter = twice[: len(twice) // 2], twice[len(twice) // 2 :]
    if [doubled[row].summer for row in summer] != [doubled[row].summer for row in winter]:
        return {}
    instants = {row: doubled[row].summer for row in summer} | {row: doubled[row].winter for row in winter}
    return instants if (np.diff([instants.get(row, starts[row]) for row in rows]) > 0).all() else {}
