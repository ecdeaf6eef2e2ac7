"""A correction run's second stage, over all of a point's months: it posts what is due, less what was posted."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from vartti.common.schema import Row
from vartti.market.calendar import MAX_QUARTERS, Day, day_at, month_of, stretches
from vartti.market.money import to_units
from vartti.rules.arrays.arrow import Ints
from vartti.rules.arrays.records import Records
from vartti.rules.billing.notes import NO_DSO, Notes
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import CORRECTION_WORK
from vartti.rules.billing.units import PARTS_IN_PICO, cents, to_rows, to_rows_with_quarters, to_table, vat_cents
from vartti.rules.corrections.month_context import CorrectionRun
from vartti.rules.corrections.notices import notices
from vartti.rules.corrections.row_kinds import ERROR_COLUMNS, POSTING_COLUMNS, CorrectionRow
from vartti.rules.revisions import MONTHLY_CREDITS_REVISION


class CorrectionAccount(NamedTuple):
    """The key that corrections are gathered by. The biller is the supplier or, with none, the area's DSO."""

    metering_point_id: str
    customer_id: str
    part: str
    ground: str
    supplier_id: str | None
    grid_area_id: str | None


def old_credits(due: Sequence[Row], revision: int) -> list[Row]:
    """Keeps, of an account's errors over three years old, the calendar months whose own sum is a credit.

    A consumer is credited for ten years and charged for three (the guideline, 5.1), so an old charge may not eat
    another month's credit. The month is Vartti's choice (docs/billing.md). Revision 1 summed all months.
    """

    def period(row: Row) -> str:
        return month_of(row["day"]) if revision >= MONTHLY_CREDITS_REVISION else "all"

    sums: Counter[str] = Counter()
    for row in due:
        sums[period(row)] += row["amount"] or 0
    return [row for row in due if sums[period(row)] < 0]


@dataclass
class _Balance:
    """An account's energy and money by day: what is due, less what was posted."""

    energy: dict[Day, Ints] = field(default_factory=lambda: defaultdict(lambda: np.zeros(MAX_QUARTERS, np.int64)))
    money: dict[Day, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))
    """By VAT rate."""
    origin: dict[Day, Row] = field(default_factory=dict)

    def add(self, row: Row, sign: int) -> None:
        day = row["day"]
        self.energy[day] += sign * row["micro_kwh"]
        if row["amount"]:
            self.money[day][row["vat_basis_points"]] += sign * row["amount"]
        self.origin.setdefault(
            day, {"billed_by": row["billed_by"], "changed_at": row["changed_at"] if sign > 0 else None}
        )

    def by_rate(self) -> dict[int, int]:
        amounts: Counter[int] = Counter()
        for of_rates in self.money.values():
            amounts.update(of_rates)
        return {rate: amount for rate, amount in sorted(amounts.items()) if amount}

    def postings(self) -> Iterator[Row]:
        for day, micro_kwh in self.energy.items():
            amounts = self.money[day].items()
            parts: list[dict[str, Any]] = [
                {"vat_basis_points": rate, "amount": amount} for rate, amount in amounts if amount
            ]
            if micro_kwh.any():
                parts = parts or [{}]
                parts[0] |= {"micro_kwh": micro_kwh, "delta_micro_kwh": int(micro_kwh.sum())}
            for part in parts:
                yield {"day": day, "delta_micro_kwh": 0, "amount": 0, **self.origin[day], **part}


@dataclass(frozen=True)
class CorrectionKernel:
    run: CorrectionRun
    opening: bool
    terms: Mapping[str, Row]
    """Suppliers' and DSOs' rows of `parties`."""

    def __call__(self, rows: Records) -> pa.Table:
        """Turns some points' rows of the first stage, and their earlier `postings`, into the rows to store."""
        notes = Notes()
        standing = to_rows(rows[CorrectionRow.STANDING], CorrectionRow.STANDING.columns)
        contracts = {self._relationship(*row.values()) for row in standing}
        balances = self._balances(rows).items()
        made = [row for account, balance in balances for row in self._posted(account, balance, contracts, notes)]
        errors = to_rows_with_quarters(rows[CorrectionRow.ERRORS], ERROR_COLUMNS)
        made += map(CorrectionRow.TOLD.row, errors)
        made += map(CorrectionRow.WAIVED.row, to_rows(rows[CorrectionRow.WAIVED], CorrectionRow.WAIVED.columns))
        if not self.opening:
            languages = {party_id: terms["language"] for party_id, terms in self.terms.items()}
            made += notices(errors, languages, self.run)
        for row in to_rows(rows[BillRow.NOTES], ("note", "subject_id", "day")):
            notes.add(row["note"], row["subject_id"], [row["day"]])
        return to_table(CORRECTION_WORK, [*made, *_findings(rows), *notes.rows()])

    def _balances(self, rows: Records) -> dict[CorrectionAccount, _Balance]:
        balances: dict[CorrectionAccount, _Balance] = defaultdict(_Balance)
        for kind, sign in ((CorrectionRow.DUE, 1), (CorrectionRow.POSTINGS, -1)):
            by_account = defaultdict(list)
            for row in to_rows_with_quarters(rows[kind], POSTING_COLUMNS):
                by_account[CorrectionAccount(*(row[name] for name in CorrectionAccount._fields))].append(row)
            for account, balance in by_account.items():
                only_credits = kind is CorrectionRow.DUE and account.ground == "over_three_years"
                for counted in old_credits(balance, self.run.revision) if only_credits else balance:
                    balances[account].add(counted, sign)
        return balances

    def _posted(
        self, account: CorrectionAccount, balance: _Balance, contracts: set[tuple], notes: Notes
    ) -> Iterator[Row]:
        sender_id = self.run.biller(account.supplier_id, account.grid_area_id)
        days, amounts = [day for day, micro_kwh in balance.energy.items() if micro_kwh.any()], balance.by_rate()
        if not (days or amounts) or not self.run.is_for(sender_id):
            return
        if sender_id is None:
            notes.add(NO_DSO, account.grid_area_id)
            return
        whose = account._asdict() | {"sender_id": sender_id}
        postings = [CorrectionRow.POSTINGS.row(whose, **posting) for posting in balance.postings()]
        yield from postings
        if self.opening:
            return

        net = vat = 0
        for rate, amount in amounts.items():
            line_net = cents(amount, PARTS_IN_PICO)
            line_vat = vat_cents(line_net, rate)
            yield CorrectionRow.LINES.row(whose, vat_basis_points=rate, net_cents=line_net, vat_cents=line_vat)
            net, vat = net + line_net, vat + line_vat
        suppliers = {posting["billed_by"] if account.part == "energy" else None for posting in postings}
        customer = account.metering_point_id, account.part, account.customer_id
        ended = contracts.isdisjoint(self._relationship(*customer, supplier_id) for supplier_id in suppliers)
        yield CorrectionRow.SUMS.row(
            whose,
            recipient_id=self.run.successions.other_on(account.customer_id, day_at(self.run.until)),
            first_day=min(days, default=None),
            last_day=max(days, default=None),
            delta_micro_kwh=sum(posting["delta_micro_kwh"] for posting in postings),
            net_cents=net,
            vat_cents=vat,
            gross_cents=net + vat,
            status=self._status(sender_id, net + vat, ended),
        )

    def _relationship(self, point_id: str, part: str, customer_id: str, supplier_id: str | None) -> tuple:
        """Keys a contract by its parties' successors, since a merger or a new id ends no relationship."""
        return point_id, part, self.run.successor(customer_id), supplier_id and self.run.successor(supplier_id)

    def _status(self, sender_id: str, gross_cents: int, ended: bool) -> str:
        """Names the document. A biller may waive small sums on an ended contract (the guideline, 6)."""
        minimum_eur = self.terms.get(sender_id, {}).get("min_credit_eur" if gross_cents < 0 else "min_charge_eur")
        if ended and minimum_eur and abs(gross_cents) < to_units(minimum_eur, 2):
            return "below_minimum"
        return "credit_note" if gross_cents < 0 else "invoice"


def _findings(rows: Records) -> Iterator[Row]:
    """Yields the stretches of changed energy that have no known product."""
    days = defaultdict(list)
    for row in to_rows(rows[CorrectionRow.UNPRICED], ("metering_point_id", "part", "ground", "subject_id", "day")):
        lack = _lack(row["part"], row["ground"] == "current", row["subject_id"])
        days[row["metering_point_id"], row["part"], lack].append(row["day"])
    for (point_id, part, lack), lacking_days in days.items():
        text = f"The point's energy has changed, but the {part} part of its correction is left out until {lack}."
        for first_day, last_day in stretches(lacking_days):
            stretch = {"metering_point_id": point_id, "first_day": first_day, "last_day": last_day}
            yield CorrectionRow.FINDINGS.row(stretch, text=text)


def _lack(part: str, current: bool, product_id: str | None) -> str:
    if part == "network":
        return f"network_products has {product_id} for all the contract's days in the month"
    if product_id:
        return f"sales_products has {product_id} for these days"
    return "its contract has a product_id" if current else "its area has a public_product_id, or it has customer_prices"
