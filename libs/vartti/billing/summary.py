"""Tells a person what a billing came to."""

from dataclasses import dataclass

from pyspark.sql import DataFrame

from vartti.billing.totals import RunTotals
from vartti.common.errors import counted, some_of
from vartti.common.summary import Summary, text_table
from vartti.lake.entries import Run
from vartti.market.calendar import days_of_month, instant_text, midnight
from vartti.market.money import exact_sum
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.notes import UNBILLED_PURCHASE
from vartti.spark.frames import rows_of

BILL_KINDS = ("energy", "network")
_MOST_NAMED = 10


def first_left_out(rows: DataFrame) -> list[str]:
    """Names the first contracts whose bills are left out."""
    first = rows.where("dataset = 'left_out'").select("contract_id", "subject").orderBy("contract_id", "subject")
    return [f"{row['contract_id']} ({row['subject']})" for row in rows_of(first.limit(_MOST_NAMED))]


@dataclass(frozen=True)
class BillingOutcome:
    billing: Billing
    totals: RunTotals
    left_out: list[str]
    corrections: int
    """How many the next `correct` will take back."""
    of_corrections: list[str]

    def summary(self, run: Run) -> Summary:
        totals, sums = self.totals, self.totals.sums(*BILL_KINDS, "cancellations")
        net_eur = exact_sum(net for *_, net, _ in totals.sums(*BILL_KINDS))
        energy, network, cancelled = map(totals.count, (*BILL_KINDS, "cancellations"))
        standing = sum(group["rows"] for group in totals.groups(*BILL_KINDS) if group["kind"] not in BILL_KINDS)
        lines = [f"{self.billing.month} as of {instant_text(run.cutoff)}."]
        if standing or cancelled:
            new = f"{counted(energy + network - standing, 'new bill')} and {counted(cancelled, 'cancellation')}"
            lines.append(f"To send: {new}. Standing as sent before: {counted(standing, 'bill')}.")
        return Summary(
            f"{counted(energy, 'energy bill')} and {counted(network, 'network bill')} worth {net_eur:,.2f} € "
            "without VAT.",
            lines + (text_table(("sender", "kind", "bills", "net €", "gross €"), sums) if sums else []),
            self._warnings(run) + self.of_corrections,
            {
                "month": self.billing.month,
                "as_of": instant_text(run.cutoff),
                "energy_bills": energy,
                "network_bills": network,
                "net_eur": net_eur,
                "standing_bills": standing,
                "cancellations": cancelled,
                "left_out": totals.count("left_out"),
                "documents": sum(run.documents.values()),
                "corrections_to_take_back": self.corrections,
            },
        )

    def _warnings(self, run: Run) -> list[str]:
        billing, totals = self.billing, self.totals
        warnings, bills = [], totals.groups(*BILL_KINDS)
        covered = totals.groups(*BILL_KINDS, "cancellations", "left_out")
        if billing.as_of < midnight(days_of_month(billing.month)[1] + 1):
            warnings.append(f"{billing.month} had not ended at {instant_text(billing.as_of)}, but is billed whole.")
        if not covered:
            warnings.append(
                "It has no bills, yet the month now counts as billed for what it covers. If that is a mistake, "
                "withdraw it."
            )
        elif idle := billing.parties - {group["sender_id"] for group in covered}:
            warnings.append(f"No bill is sent by {some_of(sorted(idle))}. Check the id.")
        if left_out := totals.count("left_out"):
            view = "draft_left_out_bills" if run.entry.kind == "draft" else "left_out_bills"
            warnings.append(
                f"Left out {counted(left_out, 'bill')} as not complete: {', '.join(self.left_out)}"
                f"{'…' if left_out > len(self.left_out) else '.'} The view {view} lists them. "
                "Bill the month again when their values have come."
            )
        if incomplete := sum(group["incomplete"] for group in bills):
            warnings.append(f"Absent, missing or uncertain quarters leave {counted(incomplete, 'bill')} not complete.")
        if unsent := sum(group["rows"] for group in bills if group["sender_id"] is None):
            warnings.append(f"With no member to name a supplier, {counted(unsent, 'portfolio bill')} got no number.")
        if contracts := totals.noted(UNBILLED_PURCHASE):
            warnings.append(
                f"The purchases of {some_of(contracts)} are on no bill: a contract must be known, have a product, and "
                "be on a consumption point."
            )
        return warnings
