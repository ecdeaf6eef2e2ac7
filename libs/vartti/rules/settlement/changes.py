"""Lists late changes of meters' values and qualities, which suppliers get at once (guideline, 5.7)."""

from collections.abc import Collection, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vartti.common.schema import INT, KWH, TEXT, Column, Shape
from vartti.market.calendar import END_OF_TIME, Day, Instant
from vartti.market.datasets import DELIVERY_DAY, POINT, REGISTERED_AT
from vartti.market.quality import CORRECTED, MISSING, QUALITY_NAMES
from vartti.rules.arrays.arrow import Flags, decimals, table_of
from vartti.rules.history.readings import Readings, Series
from vartti.rules.history.series import History
from vartti.rules.history.six_week_limit import six_week_limit

LOAD = Column("load", INT, "The load's number.")
CHANGES = Shape(
    "changes",
    "Late changes of a meter's values or qualities: a row for each point, day and registration.",
    (
        LOAD,
        POINT,
        DELIVERY_DAY,
        Column("supplier_id", TEXT, "The day's supplier. Empty if it has none, or past the six-week limit."),
        REGISTERED_AT,
        Column("old_kwh", KWH, "The day's sum before the change."),
        Column("new_kwh", KWH, "The day's sum after it."),
        Column("old_quality", TEXT, "The weakest quality of the changed quarters before the change."),
        Column("new_quality", TEXT, "The weakest after it."),
    ),
)
_CHANGES_AT_ONCE = 10_000


class _Registration(NamedTuple):
    """One late registration of a point's day: versions `before` to `after`. Those from `start` came earlier."""

    point_id: str
    day: Day
    registered_at: Instant
    load: int
    start: int
    before: int
    after: int


def meter_changes(history: History, listed: Collection[tuple[str, Day]]) -> pa.Table:
    """Gives the late changes of the listed point-days, in each direction that they are measured in."""
    tables = []
    for readings in (history.readings, *history.other_directions.values()):
        late = list(_late_registrations(history, readings, listed))
        starts = range(0, len(late) or 1, _CHANGES_AT_ONCE)
        tables += [_changes(history, readings, late[start : start + _CHANGES_AT_ONCE]) for start in starts]
    return pa.concat_tables(tables)


def supplier_to_tell(history: History, point_id: str, day: Day, registered_at: Instant) -> str | None:
    contract = history.master.contract(point_id, day, END_OF_TIME)
    limit = six_week_limit(history.master, history.parameters, point_id, day, END_OF_TIME)
    return contract.supplier_id if contract and registered_at < limit else None


def _late_registrations(
    history: History, readings: Readings, listed: Collection[tuple[str, Day]]
) -> Iterator[_Registration]:
    for (point_id, day), (start, end) in readings.versions_of.items():
        if (point_id, day) not in listed:
            continue
        _, before = readings.known(point_id, day, history.parameters.close(day))
        stamps = zip(readings.registered_at[before:end], readings.load[before:end], strict=True)
        for (registered_at, load), versions in groupby(stamps):
            after = before + len(list(versions))
            yield _Registration(point_id, day, registered_at, load, start, before, after)
            before = after


def _changes(history: History, readings: Readings, late: list[_Registration]) -> pa.Table:
    old, new = readings.step_by_step([(change.start, change.before, change.after) for change in late])
    changed = (old.micro_kwh != new.micro_kwh) | (old.quality != new.quality)
    rows = np.flatnonzero(changed.any(axis=1))
    chosen = [late[row] for row in rows]
    columns = {
        "load": [change.load for change in chosen],
        "metering_point_id": [change.point_id for change in chosen],
        "day": [change.day for change in chosen],
        "supplier_id": [
            supplier_to_tell(history, change.point_id, change.day, change.registered_at) for change in chosen
        ],
        "registered_at": [change.registered_at for change in chosen],
        "old_kwh": decimals(old.micro_kwh[rows].sum(axis=1).tolist(), KWH.arrow),
        "new_kwh": decimals(new.micro_kwh[rows].sum(axis=1).tolist(), KWH.arrow),
        "old_quality": _weakest_names(old, changed)[rows].tolist(),
        "new_quality": _weakest_names(new, changed)[rows].tolist(),
    }
    return table_of(CHANGES.arrow_schema, columns)


def _weakest_names(series: Series, among: Flags) -> np.ndarray:
    weakest = np.where(among, series.quality, CORRECTED).min(axis=1)
    return np.array(QUALITY_NAMES)[np.maximum(weakest, MISSING)]
