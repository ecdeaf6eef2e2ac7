"""A correction run's second stage, over all of a point's months: it posts what is due, less what was posted."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from vartti.common.schema import Row
from vartti.market.calendar import MAX_QUARTERS, Day, day_at, month_of
from vartti.market.money import to_units
from vartti.rules.arrays.arrow import Ints
from vartti.rules.arrays.records import Records
from vartti.rules.billing.notes import NO_DSO, Notes
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import CORRECTION_WORK
from vartti.rules.billing.units import PARTS_IN_PICO, cents, to_rows, to_rows_with_quarters, to_table, vat_cents
from vartti.rules.corrections.by_charge import charges
from vartti.rules.corrections.errors import main_cause
from vartti.rules.corrections.month_context import CorrectionRun
from vartti.rules.corrections.notices import notices
from vartti.rules.corrections.row_kinds import ERROR_COLUMNS, NUMBER_COLUMNS, POSTING_COLUMNS, CorrectionRow
from vartti.rules.corrections.unpriced import findings
from vartti.rules.revisions import MONTHLY_CREDITS_REVISION


class CorrectionAccount(NamedTuple):
    """The key that corrections are gathered by. The biller is the supplier or, with none, the area's DSO."""

    metering_point_id: str
    customer_id: str
    part: str
    ground: str
    supplier_id: str | None
    grid_area_id: str | None


def _by_account(rows: Iterable[Row]) -> dict[CorrectionAccount, list[Row]]:
    by_account = defaultdict(list)
    for row in rows:
        by_account[CorrectionAccount(*(row[name] for name in CorrectionAccount._fields))].append(row)
    return by_account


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
    sources: set[tuple[str, int | None]] = field(default_factory=set)
    """Each month that has a row, with the attempt that posted it or, if it is due, with None."""

    def add(self, row: Row, sign: int) -> None:
        day = row["day"]
        self.energy[day] += sign * row["micro_kwh"]
        if row["amount"]:
            self.money[day][row["vat_basis_points"]] += sign * row["amount"]
        changed_at = row["changed_at"] if sign > 0 else None
        self.origin.setdefault(
            day, {"billed_by": row["billed_by"], "changed_at": changed_at, "customer_kind": row["customer_kind"]}
        )
        self.sources.add((month_of(day), row.get("attempt")))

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


class _Beside(NamedTuple):
    """What a bucket's corrections need besides their balances."""

    contracts: set[tuple]
    """Those that run at `until`."""
    due_by_charge: Mapping[CorrectionAccount, Sequence[Row]]
    numbered: Mapping[CorrectionAccount, Sequence[Row]]
    errors: Mapping[tuple[str, Day], Row]


@dataclass(frozen=True)
class CorrectionKernel:
    run: CorrectionRun
    opening: bool
    terms: Mapping[str, Row]
    """Suppliers' and DSOs' rows of `parties`."""
    min_cents: int = 0

    def __call__(self, rows: Records) -> pa.Table:
        """Turns some points' rows of the first stage, and their earlier `postings`, into the rows to store."""
        notes = Notes()
        errors = to_rows_with_quarters(rows[CorrectionRow.ERRORS], ERROR_COLUMNS)
        standing = to_rows(rows[CorrectionRow.STANDING], CorrectionRow.STANDING.columns)
        beside = _Beside(
            {self._relationship(*row.values()) for row in standing},
            _by_account(to_rows(rows[CorrectionRow.DUE_BY_CHARGE], CorrectionRow.DUE_BY_CHARGE.columns)),
            _by_account(to_rows(rows[CorrectionRow.NUMBERS], NUMBER_COLUMNS)),
            {(row["metering_point_id"], row["day"]): row for row in errors},
        )
        by_biller = defaultdict(list)
        for account, balance in self._balances(rows).items():
            for row in self._posted(account, balance, beside, notes):
                by_biller[account.metering_point_id, account.customer_id, row["sender_id"]].append(row)
        made = [row for own in by_biller.values() for row in self._unless_too_small(own, beside)]
        made += map(CorrectionRow.TOLD.row, errors)
        made += map(CorrectionRow.WAIVED.row, to_rows(rows[CorrectionRow.WAIVED], CorrectionRow.WAIVED.columns))
        if not self.opening:
            languages = {party_id: terms["language"] for party_id, terms in self.terms.items()}
            made += notices(errors, languages, self.run)
        for row in to_rows(rows[BillRow.NOTES], ("note", "subject_id", "day")):
            notes.add(row["note"], row["subject_id"], [row["day"]])
        return to_table(CORRECTION_WORK, [*made, *findings(rows), *notes.rows()])

    def _balances(self, rows: Records) -> dict[CorrectionAccount, _Balance]:
        balances: dict[CorrectionAccount, _Balance] = defaultdict(_Balance)
        for account, due in _by_account(to_rows_with_quarters(rows[CorrectionRow.DUE], POSTING_COLUMNS)).items():
            for row in old_credits(due, self.run.revision) if account.ground == "over_three_years" else due:
                balances[account].add(row, 1)
        earlier = to_rows_with_quarters(rows[CorrectionRow.POSTINGS], (*POSTING_COLUMNS, "attempt"))
        for account, posted in _by_account(row for row in earlier if self.run.is_at(row["metering_point_id"])).items():
            for row in posted:
                balances[account].add(row, -1)
        return balances

    def _posted(self, account: CorrectionAccount, balance: _Balance, beside: _Beside, notes: Notes) -> Iterator[Row]:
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
        due, corrects = self._built_on(account, sender_id, balance, postings, beside)
        yield from charges(whose, due, amounts)
        contracts = {(account.part, row["billed_by"] if account.part == "energy" else None) for row in postings}
        errors = filter(None, (beside.errors.get((account.metering_point_id, day)) for day in days))
        yield CorrectionRow.SUMS.row(
            whose,
            recipient_id=self.run.successions.other_on(account.customer_id, day_at(self.run.until)),
            first_day=min(days, default=None),
            last_day=max(days, default=None),
            delta_micro_kwh=sum(posting["delta_micro_kwh"] for posting in postings),
            net_cents=net,
            vat_cents=vat,
            gross_cents=net + vat,
            status=self._status(sender_id, net + vat, ended=not self._any_runs(whose, contracts, beside)),
            customer_kind=max(postings, key=lambda posting: posting["day"])["customer_kind"],
            corrects=corrects or None,
            cause_kind=main_cause(errors),
        )

    def _built_on(
        self, account: CorrectionAccount, sender_id: str, balance: _Balance, postings: Sequence[Row], beside: _Beside
    ) -> tuple[list[Row], list[str]]:
        """Gives what is due by charge in the months posted, and the numbers of the sender's documents for them."""
        months = {month_of(posting["day"]) for posting in postings}
        sources = {(month, attempt) for month, attempt in balance.sources if month in months}
        due = [row for row in beside.due_by_charge.get(account, ()) if (month_of(row["day"]), None) in sources]
        attempts = {attempt for _, attempt in sources}
        earlier = [
            row["number"]
            for row in sorted(beside.numbered.get(account, ()), key=lambda row: row["attempt"])
            if row["attempt"] in attempts and self.run.successor(row["sender_id"]) == sender_id
        ]
        bills = sorted((row["day"], number) for row in due for number in row["corrects"])
        return due, list(dict.fromkeys([*(number for _, number in bills), *earlier]))

    def _unless_too_small(self, rows: Sequence[Row], beside: _Beside) -> Sequence[Row]:
        """Defers all of a biller's rows for a point and a customer, if their contract runs and they come to little."""
        gross = sum(row["gross_cents"] for row in rows if row["dataset"] == CorrectionRow.SUMS)
        if abs(gross) >= self.min_cents:
            return rows
        first = rows[0]
        # A grid operator's contract is that of the network, even where it corrects only energy.
        contracts = {("energy" if row["supplier_id"] else "network", row["supplier_id"]) for row in rows}
        if not self._any_runs(first, contracts, beside):
            return rows
        whose = {name: first[name] for name in ("metering_point_id", "customer_id", "sender_id")}
        return [CorrectionRow.DEFERRED.row(whose, gross_cents=gross)]

    def _any_runs(self, whose: Row, contracts: Iterable[tuple[str, str | None]], beside: _Beside) -> bool:
        """Tells whether any of a customer's contracts at a point, each a part and its supplier, runs at `until`."""
        point_id, customer_id = whose["metering_point_id"], whose["customer_id"]
        keys = (self._relationship(point_id, part, customer_id, supplier_id) for part, supplier_id in contracts)
        return not beside.contracts.isdisjoint(keys)

    def _relationship(self, point_id: str, part: str, customer_id: str, supplier_id: str | None) -> tuple:
        """Keys a contract by its parties' successors, since a merger or a new id ends no relationship."""
        return point_id, part, self.run.successor(customer_id), supplier_id and self.run.successor(supplier_id)

    def _status(self, sender_id: str, gross_cents: int, ended: bool) -> str:
        """Names the document. A biller may waive small sums on an ended contract (the guideline, 6)."""
        minimum_eur = self.terms.get(sender_id, {}).get("min_credit_eur" if gross_cents < 0 else "min_charge_eur")
        if ended and minimum_eur and abs(gross_cents) < to_units(minimum_eur, 2):
            return "below_minimum"
        return "credit_note" if gross_cents < 0 else "invoice"
