"""The balance kernel: closed days' series, summed as they stood at the close."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import FLAG, LONG, Column, Shape, array
from vartti.market.calendar import MAX_QUARTERS, Day, Instant
from vartti.market.datasets import AREA, DELIVERY_DAY, DIRECTION, SUPPLIER
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import integers, real_quarters, table_of, to_lists
from vartti.rules.arrays.records import Records
from vartti.rules.history.layout import Layout, ids_where, of_points
from vartti.rules.history.master import Master, in_precedence
from vartti.rules.history.period_matrix import NONE, codes, equals
from vartti.rules.history.readings import Readings, SeriesQueries
from vartti.rules.history.series import History
from vartti.rules.history.sites import linked_ids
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
        master = in_precedence(records.table, self.load_numbers)
        return flows_of(versions, master, self.load_numbers, self.parameters, self.parameters.close)


def flows_of(
    versions: pa.Table,
    master: pa.Table,
    load_numbers: Mapping[int, int],
    parameters: Parameters,
    known_at: Callable[[Day], Instant],
) -> pa.Table:
    """Sums each day's series as they were known at a time. The master data comes in the order of precedence.

    Most points are not linked, and their master data is the same at all those times. They are summed at once.
    """
    times = {day: known_at(day) for day in np.unique(integers(versions["day"])).tolist()}
    earliest, latest = min(times.values(), default=0), max(times.values(), default=0)
    registered = integers(master["registered_at"])
    special = (
        linked_ids(master),
        master["metering_point_id"].filter((earliest <= registered) & (registered < latest)),
        ids_where(master, pc.field("kind") == "exchange"),
        ids_where(versions, pc.field(DIRECTION[0]).is_valid()),
    )
    in_detail = of_points(versions, *special)
    theirs = master.filter(pc.or_(of_points(master, *special), master["community_id"].is_valid()))
    history = History(versions.filter(in_detail), theirs, load_numbers, parameters)
    plain = Readings(versions.filter(pc.invert(in_detail)), load_numbers)
    return pa.concat_tables([_of_plain_points(plain, master, earliest, times), _point_by_point(history, known_at)])


def _of_plain_points(readings: Readings, master: pa.Table, at: Instant, times: Mapping[Day, Instant]) -> pa.Table:
    """Does what `placement` does, for all the points at once."""
    point_ids, point, days = readings.point_days()
    layout = Layout(master, pa.array(point_ids, pa.string()), at)
    points, stated, contracts = layout.points, layout.balance_suppliers, layout.contracts
    suppliers = pa.concat_tables(periods.rows for periods in (stated, contracts))["supplier_id"]
    row, of_stated, of_contract = (periods.on(point, days) for periods in (points, stated, contracts))
    source = np.select([of_stated != NONE, of_contract != NONE], [of_stated, len(stated.rows) + of_contract], NONE)
    supplier = np.append(codes(suppliers), NONE)[source]
    placed = np.flatnonzero((row != NONE) & (supplier != NONE))

    area, inward = codes(points.rows["grid_area_id"]), equals(points.rows["kind"], "production")
    keys = np.stack([days[placed], area[row[placed]], supplier[placed], inward[row[placed]]])
    order = np.lexsort(keys)
    placed = placed[order]
    is_first = np.diff(keys[:, order], prepend=NONE).any(axis=0) | (np.arange(len(placed)) % _TERMS_AT_ONCE == 0)
    time_of_day = np.array(list(times.values()), np.int64)[np.searchsorted(list(times), days[placed])]
    energy = readings.as_of(SeriesQueries(point_ids, point[placed], days[placed], time_of_day)).micro_kwh
    firsts = placed[is_first]
    columns = {
        "day": days[firsts].tolist(),
        "grid_area_id": points.rows["grid_area_id"].take(row[firsts]),
        "supplier_id": suppliers.take(source[firsts]),
        "inward": inward[row[firsts]],
        "micro_kwh": to_lists(np.add.reduceat(energy, np.flatnonzero(is_first)), real_quarters(days[firsts])),
    }
    return table_of(FLOWS.arrow_schema, columns)


def _point_by_point(history: History, known_at: Callable[[Day], Instant]) -> pa.Table:
    known_at = cache(known_at)
    queries = [(point_id, day, known_at(day)) for point_id, day in history.point_days()]
    rows_by_flow: dict[tuple[Day, str, str | None, bool], list[int]] = defaultdict(list)
    for row, (point_id, day, at) in enumerate(queries):
        for flow in _flows(history.master, point_id, day, at):
            rows_by_flow[day, *flow].append(row)
    energies = [history.series(queries).micro_kwh]
    for (into, out_of), readings in history.other_directions.items():
        more = [(point_id, day, known_at(day)) for point_id, day in readings.versions_of]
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
