"""The balance kernel: closed days' series, summed as they stood at the close."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from vartti.common.schema import FLAG, LONG, Column, Shape, array
from vartti.market.calendar import MAX_QUARTERS, Day, Instant
from vartti.market.datasets import AREA, DELIVERY_DAY, SUPPLIER
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import real_quarters, table_of, to_lists
from vartti.rules.arrays.records import Records
from vartti.rules.history.master import Master
from vartti.rules.history.series import History
from vartti.rules.settlement.owed import placement

FLOWS = Shape(
    "flows",
    "One bucket's part of the balances. Exchange has no supplier.",
    (
        DELIVERY_DAY,
        AREA,
        SUPPLIER,
        Column("inward", FLAG, "Production and exchange in, as against consumption and exchange out."),
        Column("micro_kwh", array(LONG), "For each quarter of the day."),
    ),
)
_TERMS_AT_ONCE = 8192  # so that a sum of the largest values that can be loaded still fits 64 bits


@dataclass(frozen=True)
class BalanceKernel:
    parameters: Parameters
    load_numbers: Mapping[int, int]

    def __call__(self, versions: pa.Table, records: Records) -> pa.Table:
        return flows_of(History(versions, records.table, self.load_numbers, self.parameters), self.parameters.close)


def flows_of(history: History, known_at: Callable[[Day], Instant | None]) -> pa.Table:
    """Sums each day's series as they were known at a time. A day without a time is left out."""
    known_at = cache(known_at)
    queries = [(point_id, day, at) for point_id, day in history.point_days() if (at := known_at(day))]
    rows_by_flow: dict[tuple[Day, str, str | None, bool], list[int]] = defaultdict(list)
    for row, (point_id, day, at) in enumerate(queries):
        for flow in _flows(history.master, point_id, day, at):
            rows_by_flow[day, *flow].append(row)
    energies = [history.series(queries).micro_kwh]
    for (into, out_of), readings in history.other_directions.items():
        more = [(point_id, day, at) for point_id, day in readings.versions_of if (at := known_at(day))]
        for row, (_, day, _) in enumerate(more, start=sum(map(len, energies))):
            rows_by_flow[day, into, None, True].append(row)
            rows_by_flow[day, out_of, None, False].append(row)
        energies.append(readings.as_of(more).micro_kwh)
    energy = np.concatenate(energies)
    parts = [
        (flow, rows[start : start + _TERMS_AT_ONCE])
        for flow, rows in rows_by_flow.items()
        for start in range(0, len(rows), _TERMS_AT_ONCE)
    ]
    sums = np.array([energy[rows].sum(axis=0) for _, rows in parts], np.int64).reshape(-1, MAX_QUARTERS)
    columns: dict[str, Any] = {name: [flow[index] for flow, _ in parts] for index, name in enumerate(FLOWS.names[:-1])}
    return table_of(FLOWS.arrow_schema, {**columns, "micro_kwh": to_lists(sums, real_quarters(columns["day"]))})


def _flows(master: Master, point_id: str, day: Day, close: Instant) -> list[tuple[str, str | None, bool]]:
    """Gives the area, supplier and direction of each balance that a point's energy is in."""
    if placed := placement(master, point_id, day, close):
        return [(placed.grid_area_id, placed.supplier_id, placed.kind == "production")]
    point = master.point(point_id, day, close)
    if point is None or point.kind != "exchange":
        return []
    into: tuple[str, str | None, bool] = (point.grid_area_id, None, True)
    return [into, (point.from_grid_area_id, None, False)] if point.from_grid_area_id else [into]
