"""Explains bills and cancellations: finds them, and has the kernel make each again as its billing saw the lake."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F

from vartti.billing.inputs import billing_of, read_catalogue
from vartti.billing.month_bills import month_inputs, month_purchases
from vartti.common.errors import Refusal
from vartti.common.schema import Row
from vartti.common.summary import Summary, step
from vartti.explain.bill_text import bills_summary
from vartti.export.letter_rows import bill_rows
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.calendar import Span, days_of_month, to_date, to_datetime
from vartti.market.money import exact_sum, rounded, to_decimal, to_kwh
from vartti.rules.billing.explained import ExplainedBill, explained_bills, portfolios_own_bill
from vartti.rules.billing.itemised import Part
from vartti.rules.billing.kernel import BillingKernel
from vartti.rules.billing.purchases import PURCHASE_COLUMNS
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import BILL_LINES
from vartti.rules.billing.units import to_rows
from vartti.spark.frames import in_parallel, rows_of

_OF_THE_BILL = (
    "kind", "number", "month", "contract_id", "metering_point_id", "sender_id", "customer_id", "product_id",
    "first_day", "last_day", "kwh", "net_eur", "vat_pct", "vat_eur", "gross_eur", "complete", "stands", "cancels",
    "replaces",
)  # fmt: skip


def explain_bills(
    job: Job,
    run: Run | None,
    month: str | None,
    contract: str | None,
    point: str | None,
    days: Span | None,
    only: Column | None = None,
) -> Summary:
    """Explains a contract's or a point's documents in a billing, or else in the month's newest that has any."""
    whose = F.col("metering_point_id" if contract is None else "contract_id") == F.lit(contract or point)
    whose = whose if only is None else only
    billings = [run] if run else _billings_of(job, month)
    run, rows = next(((billing, rows) for billing in billings if (rows := _documents(job, billing, whose))), (None, []))
    if run is None:
        where = f"Billing {billings[0].name} has no bill" if len(billings) == 1 else f"No billing of {month} has a bill"
        raise Refusal(f"{where} for {contract or point}. Check the id in the view bill_history, or bill the month.")
    bills = [_facts(row, *_made_again(job, run, row)) for row in rows]
    return bills_summary(run, bills, job.viewpoint.party_names(row["sender_id"] for row in rows), days)


def _billings_of(job: Job, month: str | None) -> list[Run]:
    """Lists the month's published billings, the newest first, and then its drafts."""
    runs = [*reversed(job.journal.billings), *(draft for draft in job.journal.drafts if draft.kind == "billing")]
    return [run for run in runs if run.scope.month == month]


def _documents(job: Job, run: Run, whose: Column) -> list[dict[str, Any]]:
    return rows_of(bill_rows(job, run).where(whose).orderBy("kind", "contract_id", "dataset"))


def _made_again(job: Job, run: Run, row: Row) -> tuple[Run, ExplainedBill | None]:
    """Gives the billing that issued the bill, which for a cancellation or a bill that stands is an earlier one."""
    issuer = next((billing for billing in job.journal.all_publications if billing.attempt == row["issued_in"]), run)
    step("Making the %s bill of %s again, as %s saw the lake", row["kind"], row["contract_id"], issuer.name)
    then, point_id = job.as_seen_by(issuer), row["metering_point_id"]
    then.refuse_if_expired(days_of_month(row["month"])[0], f"The bills of {row['month']}")
    limits = {"parties": frozenset(), "points": frozenset([point_id]), "contracts": frozenset()}
    billing = replace(billing_of(issuer, then.viewpoint), **limits)  # type: ignore[arg-type]
    catalogue = read_catalogue(then, days_of_month(billing.month))
    purchases = month_purchases(then.viewpoint, billing.month).where("portfolio_id IS NOT NULL").toArrow()
    of_portfolios = to_rows(purchases, PURCHASE_COLUMNS)
    if point_id is None:
        return issuer, portfolios_own_bill(BillingKernel(billing, catalogue), row["contract_id"], of_portfolios)
    with ExitStack() as stack:
        inputs = month_inputs(then, billing, catalogue, stack)
        versions, others = inputs.buckets.inputs(by_point=inputs.by_point)
        values, records = in_parallel(versions.toArrow, others.to_records)
    made = explained_bills(inputs.kernel, values, records, row["contract_id"], of_portfolios)
    return issuer, next((bill for bill in made if bill.kind == row["kind"]), None)


def _facts(row: Row, issuer: Run, bill: ExplainedBill | None) -> dict[str, Any]:
    """Puts the stored amounts beside their parts. A cancellation's parts are the bill's, negated."""
    sign, lines = -1 if row["dataset"] == BillRow.CANCELLATIONS else 1, bill.lines if bill else {}
    again = {name: to_decimal(sign * bill.cents(name), 2) for name in lines if bill}
    facts = {name: row[name] for name in _OF_THE_BILL} | {
        "is_cancellation": sign < 0,
        "issued_by": issuer.name,
        "as_of": to_datetime(issuer.cutoff),
        "lines": {
            name: {"amount_eur": row[name], **summed_parts(lines.get(name, ()), sign)}
            for name in BILL_LINES
            if row[name] is not None and (row[name] or lines.get(name))
        },
        "matches_stored": all(again.get(name, 0) == (row[name] or 0) for name in BILL_LINES),
        "peak_hour": None,
        "portfolios": [
            {
                "portfolio_id": share.portfolio_id,
                "own_kwh": to_kwh(share.own_micro_kwh),
                "members_kwh": to_kwh(share.all_micro_kwh),
                "share_eur": to_decimal(sign * share.cents, 2),
                "purchases": summed_parts(share.parts, sign),
            }
            for share in (bill.portfolios if bill else ())
        ],
        "waived_kwh": to_kwh(sign * (row["waived_micro_kwh"] or 0)),
        "metered_kwh": None,
        "community_credit": None,
    }
    if bill and (peak := bill.peak_hour):
        powers = {"kw": to_kwh(peak.micro_kw), "charged_kw": to_kwh(peak.charged_micro_kw)}
        facts["peak_hour"] = {"start": to_datetime(peak.start), **powers, "eur_kw": to_decimal(peak.price, 4)}
    if bill and (sharing := bill.sharing):
        facts["metered_kwh"] = to_kwh(sign * sharing.metered_micro_kwh)
        facts["community_credit"] = summed_parts(sharing.credit, sign) if sharing.credit else None
    return facts


def summed_parts(parts: Sequence[Part], sign: int = 1) -> dict[str, Any]:
    """Gives the `parts`, and their `kwh` and `exact_eur`. Only a fee for a part of a month can need more decimals."""
    listed = [
        {
            "day": to_date(part.day),
            "start": None if part.start is None else to_datetime(part.start),
            "kwh": None if part.micro_kwh is None else to_kwh(sign * part.micro_kwh),
            "c_kwh": None if part.price is None else to_decimal(part.price, 4),
            "eur": _euros(sign * part.picos),
        }
        for part in parts
    ]
    energies = [to_kwh(sign * part.micro_kwh) for part in parts if part.micro_kwh is not None]
    exact_eur = _euros(sign * sum(part.picos for part in parts))
    return {"kwh": exact_sum(energies) if energies else None, "exact_eur": exact_eur, "parts": listed}


def _euros(picos: int | Fraction) -> Decimal:
    return rounded(Fraction(picos, 10**12), 12)
