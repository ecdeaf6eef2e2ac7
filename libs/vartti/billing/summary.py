"""Tells a person what a billing came to."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.cover import with_key, within_limits
from vartti.billing.in_force import IS_BILL
from vartti.billing.totals import RunTotals
from vartti.common.errors import counted, some_of
from vartti.common.schema import RowKind
from vartti.common.summary import Summary, text_table
from vartti.lake.entries import Run
from vartti.market.calendar import days_of_month, finnish_time_text, instant_text, midnight
from vartti.market.money import exact_sum, rounded, to_kwh
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.notes import UNBILLED_PURCHASE
from vartti.rules.billing.row_kinds import BILL_KINDS, BillRow
from vartti.spark.frames import rows_of

_MOST_NAMED = 10


@dataclass(frozen=True)
class Named:
    """Some bills: how many, and the first ones' contracts."""

    count: int
    first: list[str]


def first_contracts(rows: DataFrame) -> list[str]:
    first = rows_of(rows.select("contract_id", "subject").orderBy("contract_id", "subject").limit(_MOST_NAMED))
    return [row["contract_id"] + (f" ({row['subject']})" if row["subject"] else "") for row in first]


def drawn_in(rows: DataFrame, billing: Billing) -> Named:
    """Finds the bills that a billing covers although its limits or --complete-only would have left them."""
    if not billing.drawn_in:
        return Named(0, [])
    unasked = ~within_limits(billing) | (F.lit(billing.complete_only) & ~F.col("complete"))
    drawn = with_key(rows).where(F.col("drawn_in").isNotNull() & unasked)
    bills = drawn.selectExpr("contract_id", "kind AS subject").distinct()
    first = first_contracts(bills)
    return Named(bills.count() if len(first) == _MOST_NAMED else len(first), first)


def waived(rows: DataFrame) -> dict[str, Decimal]:
    """Sums, by kind of bill, the energy that waivers keep off a billing's bills."""
    sums = rows.where(f"{IS_BILL} AND waived_micro_kwh > 0").groupBy("dataset").sum("waived_micro_kwh")
    return {row["dataset"]: to_kwh(row["sum(waived_micro_kwh)"]) for row in rows_of(sums.orderBy("dataset"))}


def waived_text(kwh_by_part: Mapping[str, Decimal]) -> str:
    return " and ".join(f"{rounded(kwh, 3):,} kWh of {part} bills" for part, kwh in kwh_by_part.items())


@dataclass(frozen=True)
class BillingOutcome:
    billing: Billing
    totals: RunTotals
    first_contracts: Mapping[RowKind, list[str]]
    names: Mapping[str, str]
    drawn_in: Named
    waived_kwh: Mapping[str, Decimal]
    corrections: int
    """How many the next `correct` will take back."""
    of_corrections: list[str]

    def summary(self, run: Run) -> Summary:
        totals, sums = self.totals, self.totals.sums(*BILL_KINDS, BillRow.CANCELLATIONS, names=self.names)
        net_eur = exact_sum(net for *_, net, _ in totals.sums(*BILL_KINDS))
        energy, network, production, cancelled = map(totals.count, (*BILL_KINDS, BillRow.CANCELLATIONS))
        standing = sum(group["rows"] for group in totals.groups(*BILL_KINDS) if group["kind"] not in BILL_KINDS)
        lines = [f"{self.billing.month} as of {finnish_time_text(run.cutoff)}."]
        if standing or cancelled:
            new = (
                f"{counted(energy + network + production - standing, 'new bill')} and "
                f"{counted(cancelled, 'cancellation')}"
            )
            lines.append(f"To send: {new}. Standing as sent before: {counted(standing, 'bill')}.")
        if self.waived_kwh:
            lines.append(f"Waived as before: {waived_text(self.waived_kwh)}.")
        bills = [counted(energy, "energy bill"), counted(network, "network bill")]
        *others, last = bills + [counted(production, "production bill")] * bool(production)
        return Summary(
            f"{', '.join(others)} and {last} worth {net_eur:,.2f} € without VAT.",
            lines + (text_table(("sender", "kind", "bills", "net €", "gross €"), sums) if sums else []),
            self._warnings(run) + self.of_corrections,
            {
                "month": self.billing.month,
                "as_of": instant_text(run.cutoff),
                "energy_bills": energy,
                "network_bills": network,
                "production_bills": production,
                "production_passed_over": totals.count(BillRow.PASSED_OVER),
                "production_after_limits": totals.count(BillRow.TOO_LATE),
                "incomplete_bills": sum(group["incomplete"] for group in totals.groups(*BILL_KINDS)),
                "net_eur": net_eur,
                "standing_bills": standing,
                "cancellations": cancelled,
                "left_out": totals.count(BillRow.LEFT_OUT),
                "drawn_in": self.drawn_in.count,
                "waived_kwh": max(self.waived_kwh.values(), default=Decimal(0)),
                "documents": sum(run.documents.values()),
                "corrections_to_take_back": self.corrections,
            },
        )

    def _named(self, kind: RowKind) -> str:
        first = self.first_contracts[kind]
        return ", ".join(first) + ("…" if self.totals.count(kind) > len(first) else ".")

    def _warnings(self, run: Run) -> list[str]:
        billing, totals = self.billing, self.totals
        warnings, bills = [], totals.groups(*BILL_KINDS)
        covered = totals.groups(*BILL_KINDS, BillRow.CANCELLATIONS, BillRow.LEFT_OUT)
        if billing.as_of < midnight(days_of_month(billing.month)[1] + 1):
            warnings.append(
                f"{billing.month} had not ended at {finnish_time_text(billing.as_of)}, but is billed whole."
            )
        if not covered:
            warnings.append(
                "It has no bills, yet the month now counts as billed for what it covers. If that is a mistake, "
                "withdraw it."
            )
        elif idle := set(run.scope.parties) - {group["sender_id"] for group in covered}:
            warnings.append(f"No bill is sent by {some_of(sorted(idle))}. Check the id.")
        if drawn := self.drawn_in.count:
            warnings.append(
                f"Drew in {counted(drawn, 'bill')} beyond what was asked, or a day or a portfolio's purchases would "
                f"have been billed wrongly: {', '.join(self.drawn_in.first)}{'…' if drawn > _MOST_NAMED else '.'}"
            )
        if left_out := totals.count(BillRow.LEFT_OUT):
            view = "draft_left_out_bills" if run.entry.kind == "draft" else "left_out_bills"
            warnings.append(
                f"Left out {counted(left_out, 'bill')} as not complete: {self._named(BillRow.LEFT_OUT)} "
                f"The view {view} lists them. "
                "Bill the month again when their values have come."
            )
        if incomplete := sum(group["incomplete"] for group in bills):
            warnings.append(
                f"Absent, missing or uncertain quarters leave {counted(incomplete, 'bill')} not complete. A missing "
                "value is billed as 0 kWh. To wait for the values, give --complete-only."
            )
        if passed_over := totals.count(BillRow.PASSED_OVER):
            warnings.append(
                f"Passed over {counted(passed_over, 'production contract')} with no product of the kind buyback: "
                f"{self._named(BillRow.PASSED_OVER)} To pay for the production, give the contract one."
            )
        if too_late := totals.count(BillRow.TOO_LATE):
            warnings.append(
                f"Production came after the limits of {counted(too_late, 'bill')}, so only an agreement can pay it. "
                "Once the billing is published, the view findings lists it."
            )
        if unsent := sum(group["rows"] for group in bills if group["sender_id"] is None):
            warnings.append(f"With no member to name a supplier, {counted(unsent, 'portfolio bill')} got no number.")
        if contracts := totals.noted(UNBILLED_PURCHASE):
            warnings.append(
                f"The purchases of {some_of(contracts)} are on no bill: a contract must be known, have a product, and "
                "be on a consumption point."
            )
        return warnings
