"""The settlement kernel. A run posts what is owed now, less all that earlier runs posted (guideline, 5.2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import Refusal
from vartti.common.schema import EXACT_EUR, KWH, RowKind
from vartti.market.calendar import MAX_QUARTERS, Day, Instant
from vartti.market.money import AMOUNT_PLACES, to_units
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import (
    Ints,
    columns_of,
    decimals,
    from_first_to_last,
    integers,
    table_of,
    to_lists,
    to_matrix,
    values,
)
from vartti.rules.arrays.packed import packed, unpacked
from vartti.rules.arrays.records import Records
from vartti.rules.history.periods import Periods, Reference
from vartti.rules.history.prices import Prices, row_products
from vartti.rules.history.series import History
from vartti.rules.history.successions import NO_SUCCESSIONS, Successions
from vartti.rules.revisions import RULES_REVISION
from vartti.rules.settlement.causes import of_postings
from vartti.rules.settlement.debts import Owed, debts_of, point_days_of
from vartti.rules.settlement.shapes import ACCOUNT_KEY, LEDGER, OWED

WANTED = RowKind("wanted")
"""Bare keys: the point-days that a bucket is for."""

Account = tuple[Any, ...]
"""The values of `ACCOUNT_KEY`."""


class _Posted(NamedTuple):
    """The sum of earlier postings: a row for each account."""

    micro_kwh: Ints
    cents_mwh: Ints
    """The newest posting's prices, at which all of that energy now stands."""
    amounts: list[int]
    """In 10⁻¹¹ €."""


@dataclass(frozen=True)
class SettlementKernel:
    """All that a run's kernel needs besides its bucket. It travels to the executors."""

    cutoff: Instant
    grid_areas: frozenset[str]
    parameters: Parameters
    load_numbers: Mapping[int, int]
    prices: Prices
    brps: Mapping[tuple[str, str], Periods[Reference]]
    """By supplier and grid area."""
    successions: Successions = NO_SUCCESSIONS
    revision: int = RULES_REVISION

    def __call__(self, versions: pa.Table, records: Records) -> pa.Table:
        """Gives a bucket's new ledger rows."""
        history = History(versions, records.table, self.load_numbers, self.parameters, self.successions)
        earlier = records[LEDGER]
        posted_days = set(point_days_of(earlier) if len(earlier) else ())
        return self.post(debts_of(history, self.cutoff, posted_days, self.revision), earlier)

    def from_accrual(self, rows: Records) -> pa.Table:
        """Gives a bucket's new ledger rows from the debts that nights have stored, with no meter values read."""
        stored = rows[OWED]
        if not set(point_days_of(stored)).issuperset(point_days_of(rows[WANTED])):
            raise Refusal("`nightly` replaced the accrual while this job read it. Nothing counts; run it again.")
        return self.post(Owed.of_rows(stored), rows[LEDGER])

    def post(self, owed: Owed, earlier: pa.Table) -> pa.Table:
        """Gives the postings that bring the earlier ones to what is owed, and the notes of unpaid changes."""
        areas = pa.array(self.grid_areas, pa.string())
        notes = owed.unsettled.drop_columns("master_registered_at")
        notes = notes.filter(pc.or_(pc.is_in(notes["grid_area_id"], areas), notes["grid_area_id"].is_null()))
        ours = np.asarray(pc.is_in(owed.debts["grid_area_id"], areas), bool)
        debts, booked, corrected = owed.debts.filter(ours), owed.booked[ours], owed.corrected[ours]
        posted_on = _accounts_of(earlier)
        if posted_on and (lapsed := sorted(set(posted_on) - set(_accounts_of(debts)))):
            nothing, at_close = _nothing_owed(owed, lapsed)
            debts = pa.concat_tables([debts.cast(OWED.arrow_schema), nothing])
            booked, corrected = np.vstack([booked, at_close]), np.vstack([corrected, at_close])
        postings = self._postings(debts, booked, corrected, _sum_posted(earlier, posted_on, debts))
        return pa.concat_tables([postings, table_of(LEDGER.arrow_schema, columns_of(notes))])

    def _postings(self, debts: pa.Table, booked: Ints, corrected: Ints, posted: _Posted) -> pa.Table:
        owed = corrected - booked
        cents_mwh, priced = self.prices.on_basis(self.parameters, values(debts["day"]))
        owed_amounts = _worth(values(debts["kind"]), owed, cents_mwh)
        amounts = [now - before for now, before in zip(owed_amounts, posted.amounts, strict=True)]
        unpriced = ((owed != 0) & ~priced).any(axis=1)
        differs = (owed != posted.micro_kwh).any(axis=1) | np.array([amount != 0 for amount in amounts], bool)
        rows = np.flatnonzero(differs | unpriced)

        owed, before = owed[rows], posted.micro_kwh[rows]
        stored = from_first_to_last((owed != 0) | (before != 0))
        stored_before = stored & before.any(axis=1, keepdims=True)
        chosen = debts.select([*ACCOUNT_KEY, "contract_id", "registered_at", "rewritten", "factor"]).take(rows)
        parties = (values(chosen[name]) for name in ("supplier_id", "grid_area_id", "day"))
        columns: dict[str, Any] = {
            **columns_of(chosen),
            "cause_kind": of_postings(debts["cause_kind"].take(rows), owed, before),
            "brp_id": list(map(cache(self._brp), *parties)),
            "delta_kwh": decimals((owed - before).sum(axis=1).tolist(), KWH.arrow),
            "amount_eur": decimals([None if unpriced[row] else amounts[row] for row in rows], EXACT_EUR.arrow),
            "owed_kwh": decimals(owed.sum(axis=1).tolist(), KWH.arrow),
            "owed_eur": decimals([owed_amounts[row] for row in rows], EXACT_EUR.arrow),
            "first_quarter": stored.argmax(axis=1),
            "booked_micro_kwh": packed(to_lists(booked[rows], stored)),
            "corrected_micro_kwh": packed(to_lists(corrected[rows], stored)),
            "cents_mwh": packed(to_lists(cents_mwh[rows], stored, empty=~priced[rows])),
            "before_micro_kwh": packed(to_lists(before, stored_before)),
            "before_cents_mwh": packed(to_lists(posted.cents_mwh[rows], stored_before)),
        }
        return table_of(LEDGER.arrow_schema, columns)

    def _brp(self, supplier_id: str, grid_area_id: str, day: Day) -> str | None:
        periods = self.brps.get((supplier_id, grid_area_id))
        period = periods.on(day) if periods else None
        return period.row["brp_id"] if period else None


def _worth(kinds: list[str], micro_kwh: Ints, cents_mwh: Ints) -> list[int]:
    """Sums energy × spot price by quarter, in 10⁻¹¹ € (guideline, 5.2 and 5.5). Production changes the sign."""
    amounts = zip(kinds, row_products(micro_kwh, cents_mwh), strict=True)
    return [-amount if kind == "production" else amount for kind, amount in amounts]


def _accounts_of(rows: pa.Table) -> list[Account]:
    return list(zip(*(values(rows[name]) for name in ACCOUNT_KEY), strict=True)) if len(rows) else []


def _nothing_owed(owed: Owed, accounts: list[Account]) -> tuple[pa.Table, Ints]:
    """Makes rows for accounts that have postings and no debt any more, and gives their series at the close."""
    row_of = owed.rows_at_the_close()
    rows = [row_of[account[:2]] for account in accounts]
    columns = {
        **dict(zip(ACCOUNT_KEY, zip(*accounts, strict=True), strict=True)),
        "registered_at": owed.debts["master_registered_at"].take(rows),
        "rewritten": [False] * len(rows),
    }
    return table_of(OWED.arrow_schema, columns), owed.booked[rows]


def _sum_posted(postings: pa.Table, posted_on: list[Account], debts: pa.Table) -> _Posted:
    shape = (len(debts), MAX_QUARTERS)
    posted = _Posted(np.zeros(shape, np.int64), np.zeros(shape, np.int64), [0] * len(debts))
    if not posted_on:
        return posted
    row_of = {account: row for row, account in enumerate(_accounts_of(debts))}
    rows = [row_of[account] for account in posted_on]
    first_quarters = integers(postings["first_quarter"])
    corrected, booked, before, cents_mwh = (
        to_matrix(unpacked(postings[name]), first_quarters)
        for name in ("corrected_micro_kwh", "booked_micro_kwh", "before_micro_kwh", "cents_mwh")
    )
    np.add.at(posted.micro_kwh, rows, corrected - booked - before)
    # Runs that share an area cannot overtake each other, so their attempts are in the order of publication.
    newest = {rows[posting]: posting for posting in pc.sort_indices(postings["attempt"]).to_pylist()}
    posted.cents_mwh[list(newest)] = cents_mwh[list(newest.values())]
    for row, amount in zip(rows, values(postings["amount_eur"]), strict=True):
        posted.amounts[row] += to_units(amount, AMOUNT_PLACES)
    return posted
