"""A correction run's second stage, over all of a point's months: it posts what is due, less what was posted."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from vartti.common.schema import Row
from vartti.market.calendar import day_at
from vartti.market.money import to_units
from vartti.rules.arrays.records import Records
from vartti.rules.billing.notes import NO_DSO, Notes
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import CORRECTION_WORK
from vartti.rules.billing.units import PARTS_IN_PICO, cents, to_rows, to_rows_with_quarters, to_table, vat_cents
from vartti.rules.corrections.accounts import Balance, CorrectionAccount, by_account, old_credits
from vartti.rules.corrections.background import Background
from vartti.rules.corrections.by_charge import charges
from vartti.rules.corrections.month_context import CorrectionRun
from vartti.rules.corrections.notices import notices
from vartti.rules.corrections.row_kinds import ERROR_COLUMNS, POSTING_COLUMNS, CorrectionRow
from vartti.rules.corrections.unpriced import findings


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
        running = {self._relationship(*row.values()) for row in standing}
        background = Background(self.run, rows, errors)
        by_biller = defaultdict(list)
        for account, balance in self._balances(rows).items():
            for row in self._posted(account, balance, running, background, notes):
                by_biller[account.metering_point_id, account.customer_id, row["sender_id"]].append(row)
        made = [row for own in by_biller.values() for row in self._unless_too_small(own, running)]
        made += map(CorrectionRow.TOLD.row, errors)
        made += map(CorrectionRow.WAIVED.row, to_rows(rows[CorrectionRow.WAIVED], CorrectionRow.WAIVED.columns))
        if not self.opening:
            languages = {party_id: terms["language"] for party_id, terms in self.terms.items()}
            made += notices(errors, languages, self.run)
        for row in to_rows(rows[BillRow.NOTES], ("note", "subject_id", "day")):
            notes.add(row["note"], row["subject_id"], [row["day"]])
        return to_table(CORRECTION_WORK, [*made, *findings(rows), *notes.rows()])

    def _balances(self, rows: Records) -> dict[CorrectionAccount, Balance]:
        balances: dict[CorrectionAccount, Balance] = defaultdict(Balance)
        for account, due in by_account(to_rows_with_quarters(rows[CorrectionRow.DUE], POSTING_COLUMNS)).items():
            for row in old_credits(due, self.run.revision) if account.ground == "over_three_years" else due:
                balances[account].add(row, 1)
        earlier = to_rows_with_quarters(rows[CorrectionRow.POSTINGS], (*POSTING_COLUMNS, "attempt"))
        for account, posted in by_account(row for row in earlier if self.run.is_at(row["metering_point_id"])).items():
            for row in posted:
                balances[account].add(row, -1)
        return balances

    def _posted(
        self, account: CorrectionAccount, balance: Balance, running: set[tuple], background: Background, notes: Notes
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
        months, corrects = background.built_on(account, sender_id, balance, (row["day"] for row in postings))
        yield from (CorrectionRow.DUE_BY_CHARGE.row(row, **whose) for month in months for row in month.due)
        if self.opening:
            return

        net = vat = 0
        for rate, amount in amounts.items():
            line_net = cents(amount, PARTS_IN_PICO)
            line_vat = vat_cents(line_net, rate)
            yield CorrectionRow.LINES.row(whose, vat_basis_points=rate, net_cents=line_net, vat_cents=line_vat)
            net, vat = net + line_net, vat + line_vat
        yield from charges(whose, months, amounts)
        contracts = {(account.part, row["billed_by"] if account.part == "energy" else None) for row in postings}
        yield CorrectionRow.SUMS.row(
            whose,
            recipient_id=self.run.successions.other_on(account.customer_id, day_at(self.run.until)),
            first_day=min(days, default=None),
            last_day=max(days, default=None),
            delta_micro_kwh=sum(posting["delta_micro_kwh"] for posting in postings),
            net_cents=net,
            vat_cents=vat,
            gross_cents=net + vat,
            status=self._status(sender_id, net + vat, ended=not self._any_runs(whose, contracts, running)),
            customer_kind=max(postings, key=lambda posting: posting["day"])["customer_kind"],
            corrects=corrects or None,
            cause_kind=background.cause(account.metering_point_id, days),
            changed_days=sorted(days),
        )

    def _unless_too_small(self, rows: Sequence[Row], running: set[tuple]) -> Sequence[Row]:
        """Defers all of a biller's rows for a point and a customer, if their contract runs and they come to little."""
        gross = sum(row["gross_cents"] for row in rows if row["dataset"] == CorrectionRow.SUMS)
        if abs(gross) >= self.min_cents:
            return rows
        first = rows[0]
        # A grid operator's contract is that of the network, even where it corrects only energy.
        contracts = {("energy" if row["supplier_id"] else "network", row["supplier_id"]) for row in rows}
        if not self._any_runs(first, contracts, running):
            return rows
        whose = {name: first[name] for name in ("metering_point_id", "customer_id", "sender_id")}
        return [CorrectionRow.DEFERRED.row(whose, gross_cents=gross)]

    def _any_runs(self, whose: Row, contracts: Iterable[tuple[str, str | None]], running: set[tuple]) -> bool:
        """Tells whether any of a customer's contracts at a point, each a part and its supplier, runs at `until`."""
        point_id, customer_id = whose["metering_point_id"], whose["customer_id"]
        keys = (self._relationship(point_id, part, customer_id, supplier_id) for part, supplier_id in contracts)
        return not running.isdisjoint(keys)

    def _relationship(self, point_id: str, part: str, customer_id: str, supplier_id: str | None) -> tuple:
        """Keys a contract by its parties' successors, since a merger or a new id ends no relationship."""
        return point_id, part, self.run.successor(customer_id), supplier_id and self.run.successor(supplier_id)

    def _status(self, sender_id: str, gross_cents: int, ended: bool) -> str:
        """Names the document. A biller may waive small sums on an ended contract (the guideline, 6)."""
        minimum_eur = self.terms.get(sender_id, {}).get("min_credit_eur" if gross_cents < 0 else "min_charge_eur")
        if ended and minimum_eur and abs(gross_cents) < to_units(minimum_eur, 2):
            return "below_minimum"
        return "credit_note" if gross_cents < 0 else "invoice"
