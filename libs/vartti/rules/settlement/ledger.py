"""The settlement kernel. A run posts what is owed now, less all that earlier runs posted (guideline, 5.2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import EXACT_EUR, KWH
from vartti.market.calendar import MAX_QUARTERS, Day, Instant
from vartti.market.money import AMOUNT_PLACES, to_units
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import Flags, Ints, decimals, integers, of_dataset, table_of, to_lists, to_matrix, values
from vartti.rules.arrays.packed import packed, unpacked
from vartti.rules.history.periods import Periods, Reference
from vartti.rules.history.prices import Prices, row_products
from vartti.rules.history.series import History
from vartti.rules.settlement.owed import (
    Debt,
    Placement,
    Verdict,
    correctable_until,
    moved_by_cancellation_alone,
    what_is_owed,
)
from vartti.rules.settlement.shapes import LEDGER


class Account(NamedTuple):
    """What a posting is keyed by."""

    point_id: str
    day: Day
    placement: Placement
    reason: str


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

    def __call__(self, versions: pa.Table, records: pa.Table) -> pa.Table:
        """Gives a bucket's new ledger rows. `records` holds master data, and the dataset `postings` of earlier runs."""
        history = History(versions, records, self.load_numbers, self.parameters)
        verdicts = {
            (point_id, day): what_is_owed(history.master, self.parameters, point_id, day, self.cutoff)
            for point_id, day in history.point_days()
        }
        debts = {
            Account(point_id, day, debt.placement, debt.reason): debt
            for (point_id, day), verdict in verdicts.items()
            for debt in verdict.debts
            if debt.placement.grid_area_id in self.grid_areas
        }
        earlier = of_dataset(records, "postings")
        earlier_accounts = _accounts_of(earlier)
        for account in earlier_accounts:
            if account not in debts:  # nothing is owed there any more
                close = self.parameters.close(account.day)
                debts[account] = Debt(account.placement, account.reason, close, close, None)
        posted = _sum_posted(earlier, earlier_accounts, list(debts))
        return pa.concat_tables([self._postings(history, debts, posted), self._unsettled(history, verdicts)])

    def _postings(self, history: History, debts: Mapping[Account, Debt], posted: _Posted) -> pa.Table:
        accounts = list(debts)
        booked = _energy(history, accounts, [debt.booked_at for debt in debts.values()])
        corrected = _energy(history, accounts, [debt.corrected_at for debt in debts.values()])
        owed = corrected - booked
        cents_mwh, priced = self.prices.on_basis(self.parameters, [account.day for account in accounts])
        owed_amounts = _worth(accounts, owed, cents_mwh)
        amounts = [now - before for now, before in zip(owed_amounts, posted.amounts, strict=True)]
        unpriced = ((owed != 0) & ~priced).any(axis=1)
        differs = (owed != posted.micro_kwh).any(axis=1) | np.array([amount != 0 for amount in amounts], bool)
        rows = np.flatnonzero(differs | unpriced)

        owed, before = owed[rows], posted.micro_kwh[rows]
        stored = _from_first_to_last((owed != 0) | (before != 0))
        stored_before = stored & before.any(axis=1, keepdims=True)
        chosen = [accounts[row] for row in rows]
        columns: dict[str, Any] = {
            "metering_point_id": [account.point_id for account in chosen],
            "day": [account.day for account in chosen],
            "grid_area_id": [account.placement.grid_area_id for account in chosen],
            "supplier_id": [account.placement.supplier_id for account in chosen],
            "kind": [account.placement.kind for account in chosen],
            "reason": [account.reason for account in chosen],
            "brp_id": [self._brp(account) for account in chosen],
            "contract_id": [debts[account].contract_id for account in chosen],
            "registered_at": [self._last_registration(history, account, debts[account]) or None for account in chosen],
            "by_cancellation": [self._by_cancellation(history, account, debts[account]) for account in chosen],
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

    def _unsettled(self, history: History, verdicts: Mapping[tuple[str, Day], Verdict]) -> pa.Table:
        """Lists the late changes that the run sees and does not pay for."""
        cut_short = [key for key, verdict in verdicts.items() if verdict.paid_until < self.cutoff]
        points = [
            history.master.point(*key, self.cutoff) or history.master.point(*key, self.parameters.close(key[1]))
            for key in cut_short
        ]
        areas = {key: point.grid_area_id if point else None for key, point in zip(cut_short, points, strict=True)}
        keys = [key for key, area in areas.items() if area is None or area in self.grid_areas]
        newest = history.series([(*key, self.cutoff) for key in keys]).micro_kwh
        unpaid = newest - history.series([(*key, verdicts[key].paid_until) for key in keys]).micro_kwh
        rows = np.flatnonzero(unpaid.any(axis=1))
        chosen = [keys[row] for row in rows]
        columns = {
            "metering_point_id": [point_id for point_id, _ in chosen],
            "day": [day for _, day in chosen],
            "grid_area_id": [areas[key] for key in chosen],
            "registered_at": [history.newest_before(*key, self.cutoff) for key in chosen],
            "unsettled_rule": [verdicts[key].unpaid_rule for key in chosen],
            "unsettled_kwh": decimals(unpaid[rows].sum(axis=1).tolist(), KWH.arrow),
        }
        return table_of(LEDGER.arrow_schema, columns)

    def _brp(self, account: Account) -> str | None:
        periods = self.brps.get((account.placement.supplier_id, account.placement.grid_area_id))
        period = periods.on(account.day) if periods else None
        return period.row["brp_id"] if period else None

    def _last_registration(self, history: History, account: Account, debt: Debt) -> Instant:
        """Gives the registration behind a posting: of its series or contract, else of its master data."""
        point_id, day = account.point_id, account.day
        if debt.reason == "metering" and debt.corrected_at != debt.booked_at:
            assert debt.corrected_at is not None
            newest_value = history.newest_before(point_id, day, debt.corrected_at)
            contract = history.master.contract(point_id, day, self.cutoff)
            return max(newest_value, contract.registered_at if contract else 0)
        return history.master.newest_before(point_id, correctable_until(self.parameters, day, self.cutoff))

    def _by_cancellation(self, history: History, account: Account, debt: Debt) -> bool:
        return debt.corrected_at is None and moved_by_cancellation_alone(
            history.master, self.parameters, account.point_id, account.day, self.cutoff
        )


def _worth(accounts: list[Account], micro_kwh: Ints, cents_mwh: Ints) -> list[int]:
    """Sums energy × spot price by quarter, in 10⁻¹¹ € (guideline, 5.2 and 5.5). Production changes the sign."""
    amounts = zip(accounts, row_products(micro_kwh, cents_mwh), strict=True)
    return [-amount if account.placement.kind == "production" else amount for account, amount in amounts]


def _energy(history: History, accounts: list[Account], times: list[Instant | None]) -> Ints:
    # As of 0 nothing is registered, so the series is empty.
    queries = [(account.point_id, account.day, at or 0) for account, at in zip(accounts, times, strict=True)]
    return history.series(queries).micro_kwh


def _from_first_to_last(wanted: Flags) -> Flags:
    return np.logical_or.accumulate(wanted, axis=1) & np.logical_or.accumulate(wanted[:, ::-1], axis=1)[:, ::-1]


def _accounts_of(postings: pa.Table) -> list[Account]:
    if not len(postings):
        return []
    placements = map(Placement, *(values(postings[name]) for name in Placement._fields))
    points, days, reasons = (values(postings[name]) for name in ("metering_point_id", "day", "reason"))
    return list(map(Account, points, days, placements, reasons))


def _sum_posted(postings: pa.Table, posted_on: list[Account], accounts: list[Account]) -> _Posted:
    shape = (len(accounts), MAX_QUARTERS)
    posted = _Posted(np.zeros(shape, np.int64), np.zeros(shape, np.int64), [0] * len(accounts))
    if not posted_on:
        return posted
    row_of = {account: row for row, account in enumerate(accounts)}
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
