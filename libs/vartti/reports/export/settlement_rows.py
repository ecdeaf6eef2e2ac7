"""Reads a settlement for its export. Only monthly sums, and each party's largest errors, reach the driver."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.schema import PERCENT, Shape
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.datasets import AREA, DSO
from vartti.market.parameters import Dated
from vartti.reports.export.basis import COLUMNS, PART_POSTINGS, POSTING_ORDER
from vartti.reports.export.documents import ROLES, IssuedInvoice, MonthSum, PostedError, Role
from vartti.reports.export.files.parts import with_part_numbers
from vartti.reports.export.reading import run_rows
from vartti.reports.views.settlement import POSTING_QUARTERS, POSTINGS
from vartti.reports.views.view import View
from vartti.rules.settlement.invoices import Line
from vartti.rules.settlement.shapes import ACCOUNT_KEY
from vartti.spark.frames import frame_of, in_parallel, month_sql, rows_of

LARGEST_ERRORS = 10
_AREA_DSOS = Shape("holders", "Each area's grid operator, as the run had it.", (AREA, DSO))


def _ledger_rows(job: Job, run: Run, view: View) -> DataFrame:
    """Reads a view as `run_rows` does, but with the attempt spelled out, so that no other run's postings are read."""
    narrowed = replace(view, sql=view.sql.replace("{runs}", f"(SELECT {run.attempt:d}L AS attempt, '' AS run)"))
    return job.viewpoint.sql(narrowed.query).withColumn("run", F.lit(run.name))


class SettlementRows:
    def __init__(self, job: Job, run: Run) -> None:
        self._job, self._run = job, run
        self.parameters = job.conf.with_recorded(run.parameters).parameters
        area_dsos, invoices, lines = in_parallel(
            lambda: rows_of(run_rows(job, run, "totals").select(*_AREA_DSOS.names).distinct()),
            lambda: rows_of(run_rows(job, run, "invoices").drop("run")),
            lambda: rows_of(run_rows(job, run, "invoice_lines")),
        )
        self.invoices = _invoices(invoices, lines)
        self._postings = (
            _ledger_rows(job, run, POSTINGS)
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

    def basis(self, parties: Sequence[str]) -> DataFrame:
        """Returns each quarter once for each of its parties, with its `part` and its posting's `place` in the order."""
        owners = F.expr("explode(array_distinct(array(dso_id, supplier_id, brp_id)))").alias("party")
        postings = self._postings.select(*ACCOUNT_KEY, "dso_id", "brp_id", "vat_pct", owners)
        placed = with_part_numbers(postings.where(F.col("party").isin(list(parties))), POSTING_ORDER, PART_POSTINGS)
        quarters = _ledger_rows(self._job, self._run, POSTING_QUARTERS)
        own = quarters.select(*(name for name in COLUMNS if name not in ("dso_id", "brp_id", "vat_pct")))
        # Spark sizes the quarters by their packed files, and would broadcast them.
        return own.join(placed.hint("merge"), list(ACCOUNT_KEY), "inner").select("party", "part", "place", *COLUMNS)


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
