"""Keeps an exchange point's directions apart, since Datahub sends a series each way under one id."""

from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from vartti.market.calendar import Day, Instant
from vartti.market.datasets import DIRECTION
from vartti.rules.arrays.arrow import values
from vartti.rules.history.master import Master

Direction: TypeAlias = tuple[str, str]
"""The area that energy enters, and the one that it leaves."""


def by_direction(
    versions: pa.Table, master: Master, known_at: Callable[[Day], Instant]
) -> tuple[pa.Table, dict[Direction, pa.Table]]:
    """Splits versions into those of their point's own direction, as known at a time, and those of each other one.

    A version that names no areas has its point's own direction, so it competes with one that names that direction.
    """
    if versions[DIRECTION[0]].null_count == len(versions):
        return versions, {}
    in_direction = np.asarray(versions[DIRECTION[0]].is_null()).copy()
    named = np.flatnonzero(~in_direction)
    others = defaultdict(list)
    columns = (values(versions[name].take(named)) for name in ("metering_point_id", "day", *DIRECTION))
    for row, point_id, day, into, out_of in zip(named.tolist(), *columns, strict=True):
        point = master.point(point_id, day, known_at(day))
        if point and point.kind == "exchange" and (point.grid_area_id, point.from_grid_area_id) == (into, out_of):
            in_direction[row] = True
        else:
            others[into, out_of].append(row)
    return versions.filter(in_direction), {direction: versions.take(rows) for direction, rows in others.items()}
