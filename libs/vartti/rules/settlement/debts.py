"""Works out the energy that a bucket's point-days owe. Prices and earlier postings are the ledger's business."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import KWH
from vartti.market.calendar import Day, Instant
from vartti.market.money import to_kwh
from vartti.rules.arrays.arrow import Ints, columns_of, decimals, integers, real_quarters, table_of, to_lists, values
from vartti.rules.arrays.packed import packed, unpacked_days
from vartti.rules.history.readings import Series
from vartti.rules.history.series import History
from vartti.rules.revisions import RULES_REVISION
from vartti.rules.settlement import causes
from vartti.rules.settlement.owed import (
    Debt,
    Verdict,
    correctable_until,
    kept_by_the_erring,
    moved_by_rewriting,
    what_is_owed,
)
from vartti.rules.settlement.shapes import OWED, WRONGFUL_SWITCH

PointDay = tuple[str, Day]
_ARRAYS = ("booked_micro_kwh", "corrected_micro_kwh")


class Owed(NamedTuple):
    """Rows of the shape `OWED`, with their arrays as matrices."""

    debts: pa.Table
    booked: Ints
    corrected: Ints
    unsettled: pa.Table

    @classmethod
    def of_rows(cls, rows: pa.Table) -> Self:
        """Reads stored rows. Of a point-day's, only the newest attempt's hold."""
        keys, attempts = point_days_of(rows), values(rows["attempt"])
        newest = {keys[row]: attempts[row] for row in np.argsort(attempts).tolist()}
        holds = np.array([newest[key] == attempt for key, attempt in zip(keys, attempts, strict=True)], bool)
        rows = rows.select(OWED.names).filter(holds)
        debts = rows.filter(rows["unsettled_rule"].is_null())
        booked, corrected = (unpacked_days(debts[name].combine_chunks(), np.zeros(len(debts), int)) for name in _ARRAYS)
        return cls(debts, booked, corrected, rows.filter(rows["unsettled_rule"].is_valid()))

    def to_rows(self) -> pa.Table:
        quarters = real_quarters(integers(self.debts["day"]))
        arrays = (packed(to_lists(matrix, quarters)) for matrix in (self.booked, self.corrected))
        columns = columns_of(self.debts) | dict(zip(_ARRAYS, arrays, strict=True))
        return pa.concat_tables([table_of(OWED.arrow_schema, columns), self.unsettled])

    def rows_at_the_close(self) -> dict[PointDay, int]:
        """Finds each point-day's row whose `booked` is its series at the close."""
        is_move = pc.equal(self.debts["reason"], "supplier").fill_null(False).to_pylist()
        return {key: row for row, key in enumerate(point_days_of(self.debts)) if not is_move[row]}


def point_days_of(rows: pa.Table) -> list[PointDay]:
    return list(zip(values(rows["metering_point_id"]), values(rows["day"]), strict=True))


def debts_of(history: History, cutoff: Instant, kept: Collection[PointDay], revision: int = RULES_REVISION) -> Owed:
    """Works out what is owed as of a cutoff.

    The point-days in `kept` get their rows even if they owe nothing, since a run may have to take a posting back.
    """
    master, parameters = history.master, history.parameters
    verdicts = {key: what_is_owed(master, parameters, *key, cutoff, revision) for key in history.point_days()}
    debts = [(key, debt) for key, verdict in verdicts.items() for debt in verdict.debts]
    metered = {key for key, debt in debts if debt.reason == "metering"}
    debts += [(key, Debt.of_nobody(parameters.close(key[1]))) for key in kept if key not in metered]

    # As of 0 nothing is registered, so the series is empty.
    booked = history.series([(*key, debt.booked_at or 0) for key, debt in debts])
    corrected = history.series([(*key, debt.corrected_at or 0) for key, debt in debts])
    is_kept = np.array([key in kept for key, _ in debts], bool)
    rows = np.flatnonzero((booked.micro_kwh != corrected.micro_kwh).any(axis=1) | is_kept)
    debts = [debts[row] for row in rows]
    booked, corrected = (Series(series.micro_kwh[rows], series.quality[rows]) for series in (booked, corrected))
    named = _cause_columns(history, cutoff, debts, verdicts, booked, corrected)
    table = table_of(OWED.arrow_schema, _debt_columns(history, cutoff, debts, kept) | named)
    notes = pa.concat_tables(rows(history, cutoff, verdicts) for rows in (_unsettled_rows, _wrongful_switch_rows))
    return Owed(table, booked.micro_kwh, corrected.micro_kwh, notes)


def _cause_columns(
    history: History,
    cutoff: Instant,
    debts: list[tuple[PointDay, Debt]],
    verdicts: Mapping[PointDay, Verdict],
    booked: Series,
    corrected: Series,
) -> dict[str, Any]:
    kinds, factors = causes.of_meter(booked, corrected)
    # A linked point's series is not its meter's, so its own readings are asked for.
    linked = [(row, key, debt) for row, (key, debt) in enumerate(debts) if key[0] in history.sites]
    linked = [(row, key, debt) for row, key, debt in linked if debt.reason == "metering" and kinds[row]]
    times = [(debt.booked_at or 0, debt.corrected_at or 0) for *_, debt in linked]
    old, new = (
        history.readings.as_of([(*link[1], at[end]) for link, at in zip(linked, times, strict=True)]) for end in (0, 1)
    )
    for (row, key, _), at, kind, factor in zip(linked, times, *causes.of_meter(old, new), strict=True):
        kinds[row], factors[row] = kind or causes.of_site(history, *key, at), factor
    for row, (key, debt) in enumerate(debts):
        if debt.reason == "supplier":
            ends = history.parameters.close(key[1]), correctable_until(history.parameters, key[1], cutoff)
            suppliers = {history.master.balance_supplier(*key, at, verdicts[key].undone) for at in ends}
            kinds[row], factors[row] = "wrong_supplier" if len(suppliers) > 1 else "wrong_area", None
    return {"cause_kind": kinds, "factor": decimals(factors, OWED["factor"].type.arrow)}


def _debt_columns(
    history: History, cutoff: Instant, debts: list[tuple[PointDay, Debt]], kept: Collection[PointDay]
) -> dict[str, Any]:
    master, parameters = history.master, history.parameters

    def master_registration(key: PointDay) -> Instant:
        return master.newest_before(key[0], correctable_until(parameters, key[1], cutoff))

    def registration(key: PointDay, debt: Debt) -> Instant:
        """Gives the registration behind a posting: of its series or contract, else of its master data."""
        if debt.reason != "metering" or debt.corrected_at in (None, debt.booked_at):
            return master_registration(key)
        contract = master.contract(*key, cutoff)
        return max(history.newest_before(*key, debt.corrected_at or 0), contract.registered_at if contract else 0)

    return {
        "metering_point_id": [key[0] for key, _ in debts],
        "day": [key[1] for key, _ in debts],
        "grid_area_id": [debt.placement and debt.placement.grid_area_id for _, debt in debts],
        "supplier_id": [debt.placement and debt.placement.supplier_id for _, debt in debts],
        "kind": [debt.placement and debt.placement.kind for _, debt in debts],
        "reason": [debt.reason for _, debt in debts],
        "contract_id": [debt.contract_id for _, debt in debts],
        "registered_at": [registration(key, debt) or None for key, debt in debts],
        "master_registered_at": [(key in kept and master_registration(key)) or None for key, _ in debts],
        "rewritten": [
            debt.corrected_at is None
            and moved_by_rewriting(
                master, *key, parameters.close(key[1]), correctable_until(parameters, key[1], cutoff)
            )
            for key, debt in debts
        ],
    }


def _unsettled_rows(history: History, cutoff: Instant, verdicts: Mapping[PointDay, Verdict]) -> pa.Table:
    """Lists the late changes that nobody pays for."""
    master = history.master
    keys = [
        key
        for key, verdict in verdicts.items()
        if verdict.paid_until < cutoff and verdict.paid_until <= history.newest_before(*key, cutoff)
    ]
    newest = history.series([(*key, cutoff) for key in keys]).micro_kwh
    unpaid = newest - history.series([(*key, verdicts[key].paid_until) for key in keys]).micro_kwh
    rows = np.flatnonzero(unpaid.any(axis=1))
    chosen = [keys[row] for row in rows]
    points = [master.point(*key, cutoff) or master.point(*key, history.parameters.close(key[1])) for key in chosen]
    columns = {
        "metering_point_id": [point_id for point_id, _ in chosen],
        "day": [day for _, day in chosen],
        "grid_area_id": [point.grid_area_id if point else None for point in points],
        "registered_at": [history.newest_before(*key, cutoff) for key in chosen],
        "unsettled_rule": [verdicts[key].unpaid_rule for key in chosen],
        "unsettled_kwh": decimals(unpaid[rows].sum(axis=1).tolist(), KWH.arrow),
    }
    return table_of(OWED.arrow_schema, columns)


def _wrongful_switch_rows(history: History, cutoff: Instant, verdicts: Mapping[PointDay, Verdict]) -> pa.Table:
    """Lists the days whose booked energy stays with the supplier of a cancelled contract."""
    master, parameters = history.master, history.parameters
    undone = [(key, verdict.undone) for key, verdict in verdicts.items() if verdict.undone]
    booked = history.series([(*key, parameters.close(key[1])) for key, _ in undone]).micro_kwh.sum(axis=1).tolist()
    rows = []
    for ((point_id, day), contract), micro_kwh in zip(undone, booked, strict=True):
        limit = correctable_until(parameters, day, cutoff)
        if micro_kwh and (placed := kept_by_the_erring(master, point_id, day, limit, contract)):
            about = {"contract_id": contract.contract_id, "registered_at": master.newest_before(point_id, limit)}
            kept = {"unsettled_rule": WRONGFUL_SWITCH, "unsettled_kwh": to_kwh(micro_kwh)}
            rows.append({"metering_point_id": point_id, "day": day, **placed._asdict(), **about, **kept})
    return pa.Table.from_pylist(rows, OWED.arrow_schema)
