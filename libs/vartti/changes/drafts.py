"""Tells whether a hold, a waiver or a succession has changed under a draft."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.reach import POINT
from vartti.changes.since import Changes
from vartti.lake.entries import Run
from vartti.lake.tables.table import Table
from vartti.lake.viewpoint import Viewpoint
from vartti.market.datasets import HOLDS, METERING_POINTS, SUCCESSIONS, WAIVERS, Dataset
from vartti.spark.frames import rows_of


def changed_decision(viewpoint: Viewpoint, run: Run, table: Table, decisions: Sequence[Dataset]) -> str | None:
    """Names the first change of some datasets that bears on a run, whose points' rows are in `table`."""
    for dataset in (dataset for dataset in decisions if not (dataset is HOLDS and run.opening)):
        for reach in Changes(viewpoint, [run]).reference(dataset):
            drafted = _waivable(viewpoint, table, run) if dataset is WAIVERS else viewpoint.results(table, [run])
            if dataset is SUCCESSIONS:
                points = _where_it_runs(viewpoint, run, drafted, reach)
            else:
                spans = reach.selectExpr(f"{POINT} AS point", "first AS from_day", "last AS to_day")
                points = drafted.join(
                    spans, F.expr(f"{POINT} = point AND unix_date(day) BETWEEN from_day AND to_day"), "semi"
                )
            if found := rows_of(points.select(POINT).orderBy(POINT).limit(1)):
                return f"a {dataset.name.removesuffix('s')} that bears on point {found[0][POINT]} has changed"
    return None


def _waivable(viewpoint: Viewpoint, table: Table, run: Run) -> DataFrame:
    """Gives each point's `day` on which a waiver would change a correction or a billing."""
    journal = viewpoint.journal
    if run.kind == "correction":  # it would also have to credit what earlier runs charged
        return viewpoint.results(table, [run, *journal.corrections])
    of_month = [billing for billing in journal.billings if billing.scope.month == run.scope.month]
    billed = viewpoint.results(table, of_month)
    again = viewpoint.results(table, [run]).join(billed.select(POINT), POINT, "semi")
    return again.selectExpr(POINT, "explode(sequence(first_day, last_day)) AS day")


def _where_it_runs(viewpoint: Viewpoint, run: Run, drafted: DataFrame, points: DataFrame) -> DataFrame:
    """Keeps the points within a run's scope. Unless the run is a billing, a point with no rows in it may now owe."""
    if run.kind == "billing":
        return points.join(drafted, POINT, "semi")
    if run.kind == "settlement":
        in_its_areas = viewpoint.records(METERING_POINTS).where(F.col("grid_area_id").isin(run.grid_areas))
        return points.join(in_its_areas, POINT, "semi")
    return points
