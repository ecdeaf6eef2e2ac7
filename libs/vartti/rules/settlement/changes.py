"""The kernel that lists late changes of values and qualities, which suppliers get at once (guideline, 5.7)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vartti.common.schema import INT, KWH, TEXT, Column, Shape
from vartti.market.calendar import END_OF_TIME, Day, Instant
from vartti.market.datasets import DELIVERY_DAY, POINT, REGISTERED_AT
from vartti.market.parameters import Parameters
from vartti.market.quality import CORRECTED, MISSING, QUALITY_NAMES
from vartti.rules.arrays.arrow import Flags, decimals, table_of
from vartti.rules.history.directions import by_direction
from vartti.rules.history.master import Master
from vartti.rules.history.readings import Readings, Series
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


@dataclass(frozen=True)
class ChangesKernel:
    parameters: Parameters
    load_numbers: Mapping[int, int]

    def __call__(self, versions: pa.Table, records: pa.Table) -> pa.Table:
        master = Master(records, self.load_numbers)
        own, others = by_direction(versions, master, self.parameters.close)
        each = (Readings(rows, self.load_numbers) for rows in (own, *others.values()))
        return pa.concat_tables(self._of_one_direction(readings, master) for readings in each)

    def _of_one_direction(self, readings: Readings, master: Master) -> pa.Table:
        late = list(self._late_registrations(readings))
        batches = [late[start : start + _CHANGES_AT_ONCE] for start in range(0, len(late) or 1, _CHANGES_AT_ONCE)]
        return pa.concat_tables(self._changes(readings, master, batch) for batch in batches)

    def _late_registrations(self, readings: Readings) -> Iterator[_Registration]:
        for (point_id, day), (start, end) in readings.versions_of.items():
            _, before = readings.known(point_id, day, self.parameters.close(day))
            stamps = zip(readings.registered_at[before:end], readings.load[before:end], strict=True)
            for (registered_at, load), versions in groupby(stamps):
                after = before + len(list(versions))
                yield _Registration(point_id, day, registered_at, load, start, before, after)
                before = after

    def _changes(self, readings: Readings, master: Master, late: list[_Registration]) -> pa.Table:
        old, new = readings.step_by_step([(change.start, change.before, change.after) for change in late])
        changed = (old.micro_kwh != new.micro_kwh) | (old.quality != new.quality)
        rows = np.flatnonzero(changed.any(axis=1))
        chosen = [late[row] for row in rows]
        columns = {
            "load": [change.load for change in chosen],
            "metering_point_id": [change.point_id for change in chosen],
            "day": [change.day for change in chosen],
            "supplier_id": [self._supplier_to_tell(master, change) for change in chosen],
            "registered_at": [change.registered_at for change in chosen],
            "old_kwh": decimals(old.micro_kwh[rows].sum(axis=1).tolist(), KWH.arrow),
            "new_kwh": decimals(new.micro_kwh[rows].sum(axis=1).tolist(), KWH.arrow),
            "old_quality": _weakest_names(old, changed)[rows].tolist(),
            "new_quality": _weakest_names(new, changed)[rows].tolist(),
        }
        return table_of(CHANGES.arrow_schema, columns)

    def _supplier_to_tell(self, master: Master, change: _Registration) -> str | None:
        contract = master.contract(change.point_id, change.day, END_OF_TIME)
        limit = six_week_limit(master, self.parameters, change.point_id, change.day, END_OF_TIME)
        return contract.supplier_id if contract and change.registered_at < limit else None


def _weakest_names(series: Series, among: Flags) -> np.ndarray:
    weakest = np.where(among, series.quality, CORRECTED).min(axis=1)
    return np.array(QUALITY_NAMES)[np.maximum(weakest, MISSING)]
