"""What must hold of a run's stored rows before it is published. Checked apart from the code that made them."""

from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.lake.entries import Run
from vartti.lake.tables.settlement import INVOICE_LINES, INVOICES, IS_POSTING, POSTINGS, SETTLEMENT_SUMS, TOTALS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.money import exact_sum, rounded, vat_on
from vartti.rules.settlement.shapes import ACCOUNT_KEY
from vartti.settlement.postings import posted_so_far
from vartti.spark.frames import in_parallel, rows_of, union_all

_HALF_A_CENT = Fraction(1, 200)
Rows = list[dict[str, Any]]


def settlement_faults(viewpoint: Viewpoint, run: Run) -> list[str]:
    """Finds where the ledger is not what is owed, or totals and invoices are not its sums."""
    if POSTINGS.name not in run.tables:
        return []
    ledger, stored = in_parallel(
        lambda: _ledger_by_party(viewpoint, run.grid_areas, viewpoint.results(POSTINGS, [run])),
        lambda: rows_of(viewpoint.results(SETTLEMENT_SUMS, [run])),
    )
    totals, invoices, lines = (
        [row for row in stored if row["dataset"] == kind.name] for kind in (TOTALS, INVOICES, INVOICE_LINES)
    )
    faults = [
        f"the ledger of {row['supplier_id']} in {row['grid_area_id']} is not what is owed"
        for row in ledger
        if row["unbalanced"]
    ]
    faults += _totals_against_postings(totals, ledger)
    return faults if run.opening else faults + _invoices_against_totals(invoices, lines, totals)


def _ledger_by_party(viewpoint: Viewpoint, areas: Collection[str], postings: DataFrame) -> Rows:
    posted = postings.where(IS_POSTING).selectExpr(
        *ACCOUNT_KEY,
        "delta_kwh", "amount_eur", "owed_kwh", "owed_eur",
        "delta_kwh AS own_kwh", "amount_eur AS own_eur",
    )  # fmt: skip
    earlier = posted_so_far(viewpoint, areas).select(*ACCOUNT_KEY, "delta_kwh", "amount_eur")
    accounts = (
        union_all([posted, earlier])
        .groupBy(*ACCOUNT_KEY)
        .agg(
            F.expr("NOT (sum(delta_kwh) <=> sum(owed_kwh) AND sum(amount_eur) <=> sum(owed_eur)) AS unbalanced"),
            F.sum("own_kwh").alias("own_kwh"),
            F.sum("own_eur").alias("own_eur"),
        )
    )
    by_party = (
        accounts.where("own_kwh IS NOT NULL")
        .groupBy("grid_area_id", "supplier_id")
        .agg(
            F.expr("any(unbalanced) AS unbalanced"),
            F.expr("sum(if(kind = 'consumption', own_kwh, 0)) AS consumption_kwh"),
            F.expr("sum(if(kind = 'production', own_kwh, 0)) AS production_kwh"),
            F.expr("coalesce(sum(own_eur), 0) AS amount_eur"),
        )
    )
    return rows_of(by_party)


def _totals_against_postings(totals: Rows, ledger: Rows) -> list[str]:
    def figures(row: dict[str, Any]) -> tuple[Any, ...]:
        energy = row["consumption_kwh"], row["production_kwh"]
        return row["grid_area_id"], row["supplier_id"], *energy, rounded(row["amount_eur"])

    if sorted(map(figures, totals)) == sorted(map(figures, ledger)):
        return []
    differing = sorted({row[:2] for row in set(map(figures, totals)) ^ set(map(figures, ledger))})
    return [f"the total of {supplier} in {area} is not its postings' sum" for area, supplier in differing] or [
        "a total is stored twice"
    ]


def _invoices_against_totals(invoices: Rows, lines: Rows, totals: Rows) -> list[str]:
    by_parties: dict[tuple[str, str], tuple[Rows, Rows, Rows]] = defaultdict(lambda: ([], [], []))
    for position, rows in enumerate((invoices, lines, totals)):
        for row in rows:
            by_parties[row["dso_id"], row["successor_id"] or row["supplier_id"]][position].append(row)
    return [
        f"the invoice from {dso} to {supplier} is not its lines' and totals' sum"
        for (dso, supplier), rows in sorted(by_parties.items())
        if not _invoice_adds_up(*rows)
    ]


def _invoice_adds_up(invoices: Rows, lines: Rows, totals: Rows) -> bool:
    def total(rows: Rows, column: str) -> Decimal:
        return exact_sum(row[column] for row in rows)

    net_eur, vat_eur = total(lines, "net_eur"), total(lines, "vat_eur")
    rounding = (len(lines) + len(totals)) * _HALF_A_CENT
    return (
        [(row["net_eur"], row["vat_eur"], row["gross_eur"]) for row in invoices]
        == [(net_eur, vat_eur, exact_sum((net_eur, vat_eur)))]
        and all(line["vat_eur"] == vat_on(line["net_eur"], line["vat_pct"]) for line in lines)
        and abs(Fraction(net_eur) - Fraction(total(totals, "amount_eur"))) <= rounding
    )
