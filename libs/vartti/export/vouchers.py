"""Entries for each party's books. Every voucher's debits equal its credits, for each rate of VAT."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal
from vartti.common.schema import DAY, EUR, PERCENT, TEXT, Column, Row, Shape
from vartti.common.summary import Summary
from vartti.export.files.column_text import csv_header, csv_lines, split_by
from vartti.export.files.destination import Destination
from vartti.export.party_rows import Listing, export_listings
from vartti.export.reading import run_rows
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.calendar import day_at, days_of_month, finnish_time_text
from vartti.market.money import exact_sum, rounded
from vartti.settlement.accrued import accrued_rows
from vartti.settlement.counterparties import Counterparties
from vartti.spark.frames import conform, frame_of, month_sql, rows_of, text_sql
from vartti.views import open_view

VOUCHERS = Shape(
    "vouchers",
    "An entry in a party's books.",
    (
        Column("party_id", TEXT, "Whose books."),
        Column("day", DAY, "The day of the entry."),
        Column("voucher", TEXT, "The document's number, or the accrual's name."),
        Column("counterparty_id", TEXT, "The other party."),
        Column("reference", TEXT, "The reference of the document's payment."),
        Column("subject", TEXT, "settlement, energy, network or production."),
        Column("vat_pct", PERCENT, "The rate of VAT."),
        Column("account", TEXT, "From conf/accounts.toml."),
        Column("debit_eur", EUR, "Empty on a credit."),
        Column("credit_eur", EUR, "Empty on a debit."),
    ),
)
_SIGNED = Shape("signed", "The same, with a debit positive.", (*VOUCHERS.columns[:-2], Column("eur", EUR, "The sum.")))
_ORDER = ("day", "reference", "voucher", "counterparty_id", "vat_pct")


def document_vouchers(job: Job, run: Run, stem: str) -> Listing:
    """Books a run's documents for their senders and, in a settlement, for the suppliers too."""
    account = {name: text_sql(number) for name, number in job.conf.accounts.items()}
    sales = f"""CASE subject WHEN 'energy' THEN {account["energy_sales"]} WHEN 'network' THEN {account["network_sales"]}
                WHEN 'production' THEN {account["production_purchases"]} ELSE {account["settlement_sales"]} END"""
    # The VAT on what a business produces is the supplier's to deduct.
    vat = (
        f"if(subject = 'production' AND (vat_eur < 0) = (kind = 'bill'), {account['vat_deductible']}, "
        f"{account['vat_payable']})"
    )
    sides = {"sender_id, recipient_id": ("", (account["receivables"], sales, vat))}
    if run.kind == "settlement":
        sides["recipient_id, sender_id"] = (
            "-",
            (account["payables"], account["settlement_purchases"], account["vat_deductible"]),
        )
    entries = [
        f"{parties}, {its_account}, CAST({sign}({eur}) AS {EUR.sql})"
        for parties, (sign, accounts) in sides.items()
        for its_account, eur in zip(accounts, ("net_eur + vat_eur", "-net_eur", "-vat_eur"), strict=True)
    ]
    rows = run_rows(job, run, "document_lines").selectExpr(
        "invoice_day AS day", "number AS voucher", "reference", "subject", "vat_pct",
        f"stack({len(entries)}, {', '.join(entries)}) AS (party_id, counterparty_id, account, eur)",
    )  # fmt: skip
    return _listing(stem, rows)


def settlement_vouchers(job: Job, run: Run) -> dict[str, bytes]:
    """Gives each party's file. They are small, since a party has one invoice with each other one."""
    rows = document_vouchers(job, run, "").rows.orderBy("party_id", *_ORDER, "account").toArrow().combine_chunks()
    return {
        party_id: csv_header(VOUCHERS.names) + csv_lines(lines, VOUCHERS.names)
        for batch in rows.to_batches()
        for (party_id,), lines in split_by(batch, "party_id")
    }


def export_accrual(job: Job, month: str, out: Destination, wanted: Sequence[str], formats: Sequence[str]) -> Summary:
    """Books what is accrued for the days up to a month's end on its last day, and reverses it on the next."""
    if (night := job.journal.last_night) is None:
        raise Refusal("Nothing has been accrued yet. Run `vartti nightly` first.")
    accrued = [row for row in (*accrued_rows(job), *_invoiced_after(job, month)) if row["month"] <= month]
    listing = _listing(
        f"accrual-vouchers-{month}", frame_of(job.spark, _SIGNED, list(_accrual_entries(job, month, accrued)))
    )
    counts = listing.counts()
    parties = [party for party in wanted or sorted(counts) if party in counts]
    what = f"the accrual of {month}"
    summary = export_listings(out, f"accrual-{month}", [(listing, counts)], parties, wanted, what, formats)
    summary.lines.append(
        f"It has what was not invoiced by then, of the changes up to {finnish_time_text(night.entry.at)}."
    )
    if any(row["unpriced_days"] or row["dso_id"] is None for row in accrued):
        summary.warnings.append("Days that lack a price or a grid operator are left out. The view accrued shows them.")
    return summary


def _invoiced_after(job: Job, month: str) -> list[dict[str, Any]]:
    """Sums the postings of the runs whose invoices are dated after a month, and so are not yet in its books."""
    runs = [run.name for run in job.journal.settlements if not run.opening and (run.invoice_day or "")[:7] > month]
    if not runs:
        return []
    holders = open_view(job, "totals").select("run", "grid_area_id", "dso_id").distinct()
    postings = open_view(job, "postings").where(F.col("run").isin(runs)).join(holders, ["run", "grid_area_id"])
    keys = "run", "dso_id", "supplier_id", F.expr(f"{month_sql('day')} AS month")
    return rows_of(
        postings.groupBy(*keys).agg(F.sum("amount_eur").alias("amount_eur"), F.lit(0).alias("unpriced_days"))
    )


def _accrual_entries(job: Job, month: str, accrued: Sequence[Row]) -> Iterator[Row]:
    """Yields the entries without VAT, which falls due only with the invoice."""
    amounts: dict[tuple[str, str, Decimal], list[Decimal]] = defaultdict(list)
    today = Counterparties.of(job.viewpoint)
    by_run = {run.name: today._replace(reverse_charged=run.scope.reverse_charged) for run in job.journal.settlements}
    for row in (row for row in accrued if row["dso_id"]):
        supplier_id = job.viewpoint.successions.on(row["supplier_id"], day_at(job.now))
        vat_pct = by_run.get(row.get("run", ""), today).vat_pct(
            supplier_id, job.parameters, days_of_month(row["month"])[0]
        )
        amounts[row["dso_id"], supplier_id, vat_pct].append(row["amount_eur"])
    last_day, accounts = days_of_month(month)[1], job.conf.accounts
    for (dso_id, supplier_id, vat_pct), amounts_eur in amounts.items():
        to_dso = rounded(exact_sum(amounts_eur))
        sides = (
            (dso_id, supplier_id, to_dso, "settlement_sales"),
            (supplier_id, dso_id, to_dso.copy_negate(), "settlement_purchases"),
        )
        for party_id, other_id, due, result in sides:
            balance = "accrued_income" if due > 0 else "accrued_expenses"
            common = {"party_id": party_id, "counterparty_id": other_id, "subject": "settlement", "vat_pct": vat_pct}
            for day, name, debited, credited in (
                (last_day, "accrual", balance, result),
                (last_day + 1, "reversal", result, balance),
            ):
                voucher = common | {"day": day, "voucher": f"{name}-{month}"}
                yield voucher | {"account": accounts[debited], "eur": due}
                yield voucher | {"account": accounts[credited], "eur": due.copy_negate()}


def _listing(stem: str, signed: DataFrame) -> Listing:
    rows = signed.where("eur <> 0").selectExpr(
        "*", "if(eur > 0, eur, NULL) AS debit_eur", "if(eur < 0, -eur, NULL) AS credit_eur"
    )
    return Listing(stem, conform(rows, VOUCHERS), "party_id", _ORDER)
