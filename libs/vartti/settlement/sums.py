"""Sums a run's postings on the cluster, and makes its totals and invoices of those sums."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import Row
from vartti.lake.tables.settlement import INVOICE_LINES, INVOICES, IS_HELD, IS_POSTING, STAYS_WITH_THE_ERRING, TOTALS
from vartti.market.calendar import Instant, day_at, day_text, span_text, stretches
from vartti.market.money import exact_sum
from vartti.market.parameters import Dated, Parameters
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.history.prices import Prices
from vartti.rules.history.spans import day_count
from vartti.rules.settlement.invoices import Invoice, Sum, invoices, totals
from vartti.rules.settlement.ledger import SettlementKernel
from vartti.settlement.counterparties import Counterparties
from vartti.spark.frames import instant_lit

Group = Row
"""The postings of one grid area, supplier, kind and VAT rate, summed."""
UNPRICED_DAYS_SQL = f"collect_set(if({IS_POSTING} AND amount_eur IS NULL, unix_date(day), NULL)) AS unpriced_days"


class MissingInput(Refusal):
    """Stops a run whose postings lack a price or a grid operator. Its arguments are the lack and the remedy."""

    def __str__(self) -> str:
        return " Nothing is published. ".join(self.args)


def group_postings(rows: DataFrame, parameters: Parameters, previous_cutoff: Instant) -> list[dict[str, Any]]:
    """Sums postings into `Group`s, in one pass. Unpaid changes and held postings come as groups of their own."""
    old = F.col("registered_at") < instant_lit(previous_cutoff)
    fate = F.expr(
        f"CASE WHEN {IS_POSTING} THEN 'posted' WHEN {IS_HELD} THEN 'held' WHEN {STAYS_WITH_THE_ERRING} THEN 'stays' "
        "ELSE 'unpaid' END AS fate"
    )
    groups = rows.groupBy("grid_area_id", "supplier_id", "kind", fate, _rate_number(parameters.vat_energy_pct)).agg(
        F.count("*").alias("rows"),
        F.expr("sum(coalesce(delta_kwh, held_kwh)) AS delta_kwh"),
        F.expr("sum(coalesce(amount_eur, held_eur, 0)) AS amount_eur"),
        F.expr("count_if(reason = 'supplier' OR unsettled_rule = 'six_week_limit') AS rows_after_switches"),
        F.max(F.abs("amount_eur")).alias("largest_eur"),
        F.min("day").alias("first_day"),
        F.count_if(old).alias("old_rows"),
        F.sum(F.when(old, F.col("amount_eur"))).alias("old_eur"),
        F.expr(UNPRICED_DAYS_SQL),
        F.count_if("rewritten").alias("rewritten_rows"),
    )
    return plain_rows(groups.toArrow())


def of_fate(groups: Iterable[Group], fate: Literal["posted", "held", "stays", "unpaid"]) -> list[Group]:
    return [group for group in groups if group["fate"] == fate]


def refuse_missing_prices(groups: Iterable[Group], prices: Prices) -> None:
    if not (spans := stretches(day for group in groups for day in group["unpriced_days"])):
        return
    missing = sum(int(np.count_nonzero(~prices.on(range(first, last + 1))[1].any(axis=1))) for first, last in spans)
    total = day_count(spans)
    in_part = f" ({total - missing} of them in part; a Finnish day needs two market days)" if missing < total else ""
    raise MissingInput(
        f"There is energy to price and no spot price on {counted(total, 'day')}{in_part}: "
        f"{some_of(map(span_text, spans), 20)}.",
        "Load those prices and run this again.",
    )


def sums_by_dso(groups: Sequence[Group], counterparties: Counterparties, kernel: SettlementKernel) -> list[Sum]:
    """Adds each group's VAT rate, and its grid operator and its supplier's successor as of the cutoff's day."""
    day = day_at(kernel.cutoff)
    holders = counterparties.holders(day)
    if lacking := sorted({group["grid_area_id"] for group in groups} - set(holders)):
        raise MissingInput(
            f"Grid area {some_of(lacking)} has postings but no DSO on or before {day_text(day)}.",
            "Load its row of grid_areas and run this again.",
        )
    return [
        Sum(
            holders[group["grid_area_id"]],
            *(group["grid_area_id"], group["supplier_id"], group["kind"]),
            counterparties.vat_pct(
                kernel.successions.on(group["supplier_id"], day), kernel.parameters, group["first_day"]
            ),
            *(group["delta_kwh"], group["amount_eur"]),
            kernel.successions.other_on(group["supplier_id"], day),
        )
        for group in groups
    ]


class Summed(NamedTuple):
    invoices: list[Invoice]
    rows: list[dict[str, Any]]
    """The rows of the table `settlement_sums`."""
    documents: dict[str, int]
    """How many invoices each grid operator is to number."""


def sum_up(groups: Sequence[Group], counterparties: Counterparties, kernel: SettlementKernel, opening: bool) -> Summed:
    """Makes a run's totals and, unless it is an opening one, its invoices."""
    parts = sums_by_dso(groups, counterparties, kernel)
    invoiced = [] if opening else invoices(parts, kernel.parameters.invoice_minimum_eur.on(day_at(kernel.cutoff)))
    rows = [{"dataset": TOTALS.name, **total._asdict()} for total in totals(parts)]
    numbered: Counter[str] = Counter()
    for invoice in invoiced:
        ordinal = None if invoice.status == "below_minimum" else numbered[invoice.dso_id]
        if ordinal is not None:
            numbered[invoice.dso_id] += 1
        parties = {"dso_id": invoice.dso_id, "supplier_id": invoice.supplier_id}
        header = {name: value for name, value in invoice._asdict().items() if name != "lines"}
        rows.append({"dataset": INVOICES.name, **header, "ordinal": ordinal})
        rows += [{"dataset": INVOICE_LINES.name, **parties, **line._asdict()} for line in invoice.lines]
    return Summed(invoiced, rows, dict(numbered))


def held_below_minimum(
    groups: Sequence[Group], counterparties: Counterparties, kernel: SettlementKernel, invoiced: Sequence[Invoice]
) -> list[Invoice]:
    """Finds the invoices that are below the minimum only because of holds. Those sums are lost for good."""
    holders = counterparties.holders(day_at(kernel.cutoff))
    held = [group for group in of_fate(groups, "held") if group["grid_area_id"] in holders]
    if not held:
        return []
    whole = sum_up([*of_fate(groups, "posted"), *held], counterparties, kernel, opening=False).invoices
    would_be_sent = {invoice[:2] for invoice in whole if invoice.status != "below_minimum"}
    return [invoice for invoice in invoiced if invoice.status == "below_minimum" and invoice[:2] in would_be_sent]


def profile(groups: Sequence[Group]) -> pa.Table:
    """Builds the table that the gate's expectations judge: a row for each grid area and supplier."""
    by_party = defaultdict(list)
    for group in groups:
        by_party[group["grid_area_id"], group["supplier_id"]].append(group)
    return pa.Table.from_pylist(
        [
            {
                "grid_area_id": area,
                "supplier_id": supplier,
                "postings": sum(group["rows"] for group in summed),
                "delta_kwh": exact_sum(group["delta_kwh"] for group in summed),
                "amount_eur": exact_sum(group["amount_eur"] for group in summed),
                "largest_posting_eur": max(group["largest_eur"] for group in summed),
            }
            for (area, supplier), summed in sorted(by_party.items())
        ]
    )


def _rate_number(rates: Dated[Decimal]) -> Column:
    """Numbers each day's VAT rate, so that postings can be grouped by it."""
    return F.expr(" + ".join(f"CAST(unix_date(day) >= {day:d} AS INT)" for day in rates.first_days)).alias("rate")
