"""Reads a settlement for its export. Only monthly sums, and each party's largest errors, reach the driver."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from vartti.common import schema
from vartti.common.schema import LONG, PERCENT, TEXT, Shape
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.settlement import IS_POSTING, POSTINGS
from vartti.market.datasets import AREA, DSO, SUPPLIER
from vartti.market.parameters import Dated
from vartti.reports.export.basis import PART_POSTINGS, POSTING_ORDER
from vartti.reports.export.documents import ROLES, IssuedInvoice, MonthSum, PartyResult, PostedError, Role, summed_by
from vartti.reports.export.files.parts import with_part_numbers
from vartti.reports.export.quarters import OF_THE_POSTING
from vartti.reports.export.reading import run_rows
from vartti.rules.settlement.invoices import Line
from vartti.rules.settlement.shapes import LEDGER_ARRAYS
from vartti.spark.frames import frame_of, in_parallel, month_sql, rows_of

LARGEST_ERRORS = 10
_AREA_DSOS = Shape("holders", "Each area's grid operator, as the run had it.", (AREA, DSO))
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
        self._spark, self._run = job.spark, run
        self.parameters = job.conf.with_recorded(run.parameters).parameters
        area_dsos, invoices, lines = in_parallel(
            lambda: rows_of(run_rows(job, run, "totals").select(*_AREA_DSOS.names).distinct()),
            lambda: rows_of(run_rows(job, run, "invoices").drop("run")),
            lambda: rows_of(run_rows(job, run, "invoice_lines")),
        )
        self.invoices = _invoices(invoices, lines)
        self._postings = (
            job.viewpoint.results(POSTINGS, [run])
            .where(IS_POSTING)
            .join(F.broadcast(frame_of(job.spark, _AREA_DSOS, area_dsos)), "grid_area_id", "inner")
            .withColumn("vat_pct", _rate_on_day(self.parameters.vat_energy_pct))
        )

    def month_sums(self) -> list[MonthSum]:
        month = F.expr(month_sql("day")).alias("month")
        sums = self._postings.groupBy("dso_id", "grid_area_id", "supplier_id", "brp_id", month, "vat_pct").agg(
            F.count("*").alias("postings"),
            *_span(),
            F.expr("sum(if(kind = 'consumption', delta_kwh, 0)) AS consumption_kwh"),
            F.expr("sum(if(kind = 'production', delta_kwh, 0)) AS production_kwh"),
            F.sum("amount_eur").alias("amount_eur"),
        )
        return [MonthSum(**row) for row in rows_of(sums)]

    def largest_errors(self) -> dict[str, dict[Role, list[PostedError]]]:
        """Returns the unbroken stretches of posted days that are worth the most, by party and role."""
        account = ("dso_id", "grid_area_id", "supplier_id", "brp_id", "metering_point_id", "kind", "reason")
        # A day's number less its rank stays the same all through an unbroken stretch.
        stretch = F.unix_date("day") - F.row_number().over(Window.partitionBy(*account).orderBy("day"))
        sums = (F.sum(name).alias(name) for name in ("delta_kwh", "amount_eur"))
        errors = self._postings.withColumn("stretch", stretch).groupBy(*account, "stretch").agg(*_span(), *sums)
        roles = ", ".join(f"'{role}', {role}_id" for role in ROLES)
        seen = errors.selectExpr("*", f"stack({len(ROLES)}, {roles}) AS (role, party)").where("party IS NOT NULL")
        by_size = Window.partitionBy("party", "role").orderBy(F.abs("amount_eur").desc(), *account, "first_day")
        ranked = seen.withColumn("rank", F.row_number().over(by_size)).where(F.col("rank") <= LARGEST_ERRORS)
        largest: dict[str, dict[Role, list[PostedError]]] = defaultdict(lambda: defaultdict(list))
        for row in sorted(rows_of(ranked), key=lambda row: row["rank"]):
            largest[row["party"]][row["role"]].append(PostedError(*(row[name] for name in PostedError._fields)))
        return {party: dict(by_role) for party, by_role in largest.items()}

    def basis(self, results: Mapping[str, PartyResult]) -> DataFrame:
        """Returns each posting once for each of its parties, with its `part` and its `place` in the order."""
        groups = []
        for party, result in results.items():
            rows_before = 0
            for key, figures in summed_by(result.sums, *_GROUP).items():
                groups.append({"party": party, **dict(zip(_GROUP, key, strict=True)), "rows_before": rows_before})
                rows_before += figures.postings
        owners = F.expr("explode(array_distinct(array(dso_id, supplier_id, brp_id)))").alias("party")
        named = self._postings.withColumn("run", F.lit(self._run.name))
        postings = named.select(*OF_THE_POSTING, "first_quarter", *LEDGER_ARRAYS, owners)
        return with_part_numbers(postings, POSTING_ORDER, PART_POSTINGS, frame_of(self._spark, _GROUPS, groups))


def _span() -> tuple[Column, Column]:
    return F.min("day").alias("first_day"), F.max("day").alias("last_day")


def _rate_on_day(rates: Dated[Decimal]) -> Column:
    newest_first = reversed(list(zip(rates.first_days, rates.values, strict=True)))
    cases = " ".join(f"WHEN unix_date(day) >= {day:d} THEN {rate:f}" for day, rate in newest_first)
    return F.expr(f"CAST(CASE {cases} END AS {PERCENT.sql})")


def _invoices(invoices: Sequence[Mapping[str, Any]], lines: Sequence[Mapping[str, Any]]) -> list[IssuedInvoice]:
    own = defaultdict(list)
    for line in lines:
        own[line["dso_id"], line["supplier_id"]].append(Line(*(line[name] for name in Line._fields)))
    return sorted(IssuedInvoice(**row, lines=sorted(own[row["dso_id"], row["supplier_id"]])) for row in invoices)
