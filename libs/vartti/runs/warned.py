"""The points behind a run's rows whose values were warned of when they were loaded.

Such a change can be right, as when a wrong multiplier is mended. So it stops nothing, and a person is told its worth.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import counted
from vartti.common.schema import Row
from vartti.common.summary import text_table
from vartti.ingest.screening.plausibility import CHECKS_OF_POINTS
from vartti.lake.tables.inputs import FINDINGS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.datasets import METERING_POINTS
from vartti.market.money import exact_sum, rounded
from vartti.spark.frames import in_parallel, rows_of, union_all
from vartti.spark.keeping import cached
from vartti.work.sites import find_sites

_OF_A_ROW = ("metering_point_id", "first_day", "last_day", "amount_eur")
_MOST_NAMED = 10


@dataclass(frozen=True)
class Warned:
    """A run's warned points."""

    findings: DataFrame | None = None
    """A row of the table `findings` for each, if there are any."""
    count: int = 0
    largest: Sequence[Row] = ()
    keys: Sequence[str] = ()
    """The columns that tell the rows of the run's profile apart."""
    eur_by_key: Mapping[tuple[str, ...], Decimal] = field(default_factory=dict)

    @property
    def eur(self) -> Decimal:
        return rounded(exact_sum(self.eur_by_key.values()))

    def added_to(self, profile: pa.Table) -> pa.Table:
        keys = (tuple(row[name] for name in self.keys) for row in profile.to_pylist())
        return profile.append_column("warned_eur", pa.array([rounded(self.eur_by_key.get(key, 0)) for key in keys]))

    def lines(self) -> list[str]:
        rows = [[row[name] for name in ("subject_id", "amount_eur", "check", "load")] for row in self.largest]
        return text_table(("warned point", "€", "check", "load"), rows) if rows else []

    def warnings(self, remedy: str, view: str) -> list[str]:
        if not self.count:
            return []
        return [
            f"{self.eur:,} € rests on {counted(self.count, 'point')} whose values were warned of when they were "
            f"loaded. The view {view} lists them. If a load is wrong, take it out with `vartti void LOAD --reason "
            f"TEXT`, and make the run again. If one point is in doubt: {remedy}."
        ]


@contextmanager
def warned_points(viewpoint: Viewpoint, amounts: DataFrame | None, remedy: str) -> Iterator[Warned]:
    """Finds the warned points behind some amounts, which have the columns of `RunResult.amounts`."""
    warned_loads = viewpoint.of(
        viewpoint.journal, (load for load in viewpoint.loads if FINDINGS.name in load.entry.tables)
    )
    warnings = warned_loads.loaded(FINDINGS).where(F.col("check").isin(CHECKS_OF_POINTS))
    if amounts is None or not warned_loads.loads or warnings.isEmpty():
        yield Warned()
        return
    keys = [name for name in amounts.columns if name not in _OF_A_ROW]
    behind = _behind(amounts, _reach(viewpoint, warnings.withColumn("load", warned_loads.load_number)))
    by_point = behind.groupBy("warning.subject_id", *keys).agg(
        F.sum("amount_eur").alias("amount_eur"), F.max("warning").alias("warning")
    )
    with cached(by_point) as sums:
        findings = _as_findings(sums, remedy)
        by_key, largest, count = in_parallel(
            lambda: rows_of(sums.groupBy(*keys).agg(F.sum(F.abs("amount_eur")).alias("eur"))),
            lambda: rows_of(findings.orderBy(F.abs("amount_eur").desc(), "subject_id").limit(_MOST_NAMED)),
            findings.count,
        )
        eur_by_key = {tuple(row[name] for name in keys): row["eur"] for row in by_key}
        yield Warned(findings if count else None, count, largest, keys, eur_by_key)


def _reach(viewpoint: Viewpoint, warnings: DataFrame) -> DataFrame:
    """Gives each `warning` with the points that it bears on: its own, and any that a plant is netted or shared with."""
    warning = "struct(load, subject_id, `check`, first_day, last_day, message) AS warning"
    direct = warnings.selectExpr("subject_id AS metering_point_id", warning)
    if (sites := find_sites(viewpoint)).linked is None:
        return direct
    plants = viewpoint.records(METERING_POINTS).where("kind = 'production'").select("metering_point_id")
    of_sites = sites.of(direct.join(plants, "metering_point_id", "semi")).select("site", "warning")
    return union_all([direct, sites.points_of(of_sites).select(*direct.columns)])


def _behind(amounts: DataFrame, warnings: DataFrame) -> DataFrame:
    """Keeps the amounts that have a warned day, each with one `warning`: its own point's newest, or a plant's."""
    by_point = warnings.groupBy("metering_point_id").agg(F.collect_set("warning").alias("warnings"))
    on_its_days = "filter(warnings, one -> one.first_day <= last_day AND first_day <= one.last_day)"
    ranked = f"transform({on_its_days}, one -> struct(one.subject_id = metering_point_id AS is_own, one AS warning))"
    chosen = amounts.join(by_point, "metering_point_id").withColumn("warning", F.expr(f"array_max({ranked}).warning"))
    return chosen.where("warning IS NOT NULL AND amount_eur IS NOT NULL")


def _as_findings(sums: DataFrame, remedy: str) -> DataFrame:
    points = sums.groupBy("subject_id").agg(F.sum("amount_eur").alias("amount_eur"), F.max("warning").alias("warning"))
    found = points.selectExpr("warning.*", "'warning' AS severity", "round(amount_eur, 2) AS amount_eur")
    advice = f"%s If the load is wrong: vartti void %d --reason TEXT. If this point is in doubt: {remedy}."
    return found.withColumn("message", F.format_string(advice, "message", "load"))
