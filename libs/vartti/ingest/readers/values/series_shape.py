"""What the times and values of a plain series show of it, whatever its headings say."""

import numpy as np
import pyarrow as pa

from vartti.market.calendar import HOUR, day_at, midnight
from vartti.rules.arrays.arrow import Flags, decimal_units, integers

_SHORTEST_DAY = 23 * HOUR
_RISES_OF_A_REGISTER = 12


def is_register(starts: pa.Array, values: pa.Array) -> bool:
    """Tells whether values never fall, and either rise at many steps or rise by little beside their size."""
    known = np.asarray(starts.is_valid()) & np.asarray(values.is_valid())
    in_order = decimal_units(pa.chunked_array([values.filter(known)]))[
        np.argsort(integers(starts)[known], kind="stable")
    ]
    steps = np.diff(in_order)
    if (rises := np.count_nonzero(steps)) < 2 or steps.min() < 0:
        return False
    return bool(rises >= _RISES_OF_A_REGISTER or 10 * steps.sum() < in_order[0])


def whole_days(starts: pa.Array) -> Flags:
    """Marks the rows of a day or a month: those at a midnight that no other follows for a day, and a last such one."""
    distinct = np.unique(integers(starts.drop_null()))
    apart = np.diff(distinct) >= _SHORTEST_DAY
    alone = distinct[np.append(apart, apart[-1])].tolist() if len(apart) else []
    return np.isin(
        integers(starts), [start for start in alone if start == midnight(day_at(start)) or not start % (24 * HOUR)]
    )
