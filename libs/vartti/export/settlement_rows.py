"""Reads a settlement for its export. Only monthly sums, and each party's largest errors, reach the driver."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from vartti.common import schema
from vartti.common.schema import LONG, PERCENT, TEXT, Shape
from vartti.export.basis import PART_POSTINGS, POSTING_ORDER
from vartti.export.documents import (
    HeldDays,
    IssuedInvoice,
    MonthSum,
    PartyResult,
    PostedError,
    Role,
    summed_by,
)
from vartti.export.files.parts import with_part_numbers
from vartti.export.quarters import OF_THE_POSTING
from vartti.export.reading import run_rows
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.settlement import IS_POSTING, POSTINGS, TOTALS
from vartti.market.calendar import day_at
from vartti.market.datasets import AREA, DSO, GRID_AREAS, SUPPLIER
from vartti.market.parameters import Dated
from vartti.rules.settlement.invoices import Line
from vartti.rules.settlement.shapes import LEDGER_ARRAYS
from vartti.settlement.built_on import BUILT_ON_SQL
from vartti.settlement.counterparties import holders_of
from vartti.spark.frames import frame_of, in_parallel, month_sql, rows_of

LARGEST_ERRORS = 2_000
_MOST_HOLDS = 10_000
_ACCOUNTS = Shape(
    "accounts",
    "Each area's grid operator and each supplier's successor, as the run had them.",
    TOTALS.pick("grid_area_id", "supplier_id", "dso_id", "successor_id"),
)
_INVOICED = "coalesce(successor_id, supplier_id)"
_GROUP = POSTING_ORDER[:3]
_GROUPS = Shape(
    "groups",
    "Where each area's and supplier's postings begin among a party's.",
    (
        schema.Column("party", TEXT, "Who gets them."),
        *(DSO, AREA, SUPPLIER),
        schema.Column("rows_before", LONG, "How many of its postings come before them."),
    ),
)


class SettlementRows:
    def __init__(self, job: Job, run: Run) -> None:
        self._job, self._spark, self._run = job, job.spark, run
        self.parameters = job.conf.with_recorded(run.parameters).parameters
        accounts, invoices, lines, built_on = in_parallel(
            lambda: rows_of(run_rows(job, run, "totals").select(*_ACCOUNTS.names)),
            lambda: rows_of(run_rows(job, run, "invoices").drop("run")),
            lambda: rows_of(run_rows(job, run, "invoice_lines")),
            lambda: _built_on(job, run),
        )
        self.invoices = _invoices(invoices, lines, built_on, run.scope.reverse_charged)
        self._accounts = F.broadcast(frame_of(job.spark, _ACCOUNTS, accounts))
        self._postings = (
            job.viewpoint.results(POSTINGS, [run])
            .where(IS_POSTING)
            .join(self._accounts, ["grid_area_id", "supplier_id"], "inner")
            .withColumn("vat_pct", _vat_pct(self.parameters.vat_energy_pct, run.scope.reverse_charged))
        )

    def month_sums(self) -> list[MonthSum]:
        month = F.expr(month_sql("day")).alias("month")
        sums = self._postings.groupBy(
            "dso_id", "grid_area_id", "supplier_id", "brp_id", month, "vat_pct", "successor_id"
        ).agg(
            F.count("*").alias("postings"),
            *_span(),
            F.expr("sum(if(kind = 'consumption', delta_kwh, 0)) AS consumption_kwh"),
            F.expr("sum(if(kind = 'production', delta_kwh, 0)) AS production_kwh"),
            F.sum("amount_eur").alias("amount_eur"),
        )
        return [MonthSum(**row) for row in rows_of(sums)]

    def largest_errors(self) -> dict[str, dict[Role, list[PostedError]]]:
        """Returns the errors that are worth the most, by party and role."""
        errors = run_rows(self._job, self._run, "errors").join(self._accounts, ["grid_area_id", "supplier_id"], "inner")
        roles = f"stack(3, 'dso', dso_id, 'supplier', {_INVOICED}, 'brp', brp_id) AS (role, party)"
        seen = errors.selectExpr(*PostedError._fields, roles).where("party IS NOT NULL")
        by_size = Window.partitionBy("party", "role").orderBy(F.abs("amount_eur").desc(), "error_id")
        ranked = seen.withColumn("rank", F.row_number().over(by_size)).where(F.col("rank") <= LARGEST_ERRORS)
        largest: dict[str, dict[Role, list[PostedError]]] = defaultdict(lambda: defaultdict(list))
        for row in sorted(rows_of(ranked), key=lambda row: row["rank"]):
            largest[row["party"]][row["role"]].append(PostedError(*(row[name] for name in PostedError._fields)))
        return {party: dict(by_role) for party, by_role in largest.items()}

    def held_days(self) -> dict[str, list[HeldDays]]:
        """Returns what the run held, the largest first, for the grid operator and for whom it would have invoiced."""
        if not self._run.scope.held:
            return {}
        then, day = self._job.viewpoint.at(self._run.viewpoint), day_at(self._run.cutoff)
        holders = holders_of(then.collect_current(GRID_AREAS)[GRID_AREAS.name], day)
        sums = (F.sum(name).alias(name) for name in ("delta_kwh", "amount_eur"))
        keys = ("metering_point_id", "grid_area_id", "supplier_id", "hold_reason")
        held = run_rows(self._job, self._run, "held_postings").groupBy(*keys).agg(*_span(), *sums)
        by_party = defaultdict(list)
        for row in rows_of(held.orderBy(F.abs("amount_eur").desc(), *keys).limit(_MOST_HOLDS)):
            for party in {holders.get(row["grid_area_id"]), then.successions.on(row["supplier_id"], day)}:
                if party:
                    by_party[party].append(HeldDays(*(row[name] for name in HeldDays._fields)))
        return dict(by_party)

    def basis(self, results: Mapping[str, PartyResult]) -> DataFrame:
        """Returns each posting once for each of its parties, with its `part` and its `place` in the order."""
        groups = []
        for party, result in results.items():
            rows_before = 0
            for key, figures in summed_by(result.sums, *_GROUP).items():
                groups.append({"party": party, **dict(zip(_GROUP, key, strict=True)), "rows_before": rows_before})
                rows_before += figures.postings
        owners = F.expr(f"explode(array_distinct(array(dso_id, {_INVOICED}, brp_id)))").alias("party")
        named = self._postings.withColumn("run", F.lit(self._run.name))
        postings = named.select(*OF_THE_POSTING, "first_quarter", *LEDGER_ARRAYS, owners)
        return with_part_numbers(postings, POSTING_ORDER, PART_POSTINGS, frame_of(self._spark, _GROUPS, groups))


def _span() -> tuple[Column, Column]:
    return F.min("day").alias("first_day"), F.max("day").alias("last_day")


def _vat_pct(rates: Dated[Decimal], reverse_charged: Sequence[str]) -> Column:
    newest_first = reversed(list(zip(rates.first_days, rates.values, strict=True)))
    cases = " ".join(f"WHEN unix_date(day) >= {day:d} THEN {rate:f}" for day, rate in newest_first)
    on_its_day = F.expr(f"CASE {cases} END")
    return F.when(F.expr(_INVOICED).isin(list(reverse_charged)), 0).otherwise(on_its_day).cast(PERCENT.sql)


def _built_on(job: Job, run: Run) -> dict[tuple[str, str], list[str]]:
    """Gives the numbers of the earlier invoices that each of a run's builds on, by its parties."""
    if not (run.numbering and any(other.documents for other in job.journal.up_to(run.viewpoint).settlements)):
        return {}
    own_days = f"SELECT metering_point_id, day FROM {{postings}} WHERE attempt = {run.attempt:d}"
    narrowed = f"(SELECT * FROM {{postings}} WHERE (metering_point_id, day) IN ({own_days}))"
    rows = rows_of(
        job.viewpoint.sql(BUILT_ON_SQL.replace("{postings}", narrowed)).where(F.col("attempt") == run.attempt)
    )
    return {(row["dso_id"], row["supplier_id"]): row["corrects"] for row in rows}


def _invoices(
    invoices: Sequence[Mapping[str, Any]],
    lines: Sequence[Mapping[str, Any]],
    built_on: Mapping[tuple[str, str], Sequence[str]],
    reverse_charged: Sequence[str],
) -> list[IssuedInvoice]:
    lines_of = defaultdict(list)
    for line in lines:
        lines_of[line["dso_id"], line["supplier_id"]].append(Line(*(line[name] for name in Line._fields)))
    return sorted(
        IssuedInvoice(
            **row,
            lines=sorted(lines_of[row["dso_id"], row["supplier_id"]]),
            reverse_charge=row["supplier_id"] in reverse_charged,
            corrects=built_on.get((row["dso_id"], row["supplier_id"]), ()),
        )
        for row in invoices
    )
