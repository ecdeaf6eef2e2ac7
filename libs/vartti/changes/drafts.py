"""Tells whether a hold, a waiver or a succession has changed under a draft."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.lake.entries import Run
from vartti.lake.loads import Loads
from vartti.lake.viewpoint import Viewpoint
from vartti.market.datasets import HOLDS, METERING_POINTS, SUCCESSIONS, WAIVERS, Dataset
from vartti.runs.kinds import RunKind
from vartti.spark.frames import among, rows_of
from vartti.work.successions import succeeded_points


def changed_decision(viewpoint: Viewpoint, kind: RunKind, run: Run) -> str | None:
    """Names the first such change that bears on a run, since its viewpoint."""
    changed = viewpoint.journal.loads_changed_since(run)
    for dataset in kind.decisions:
        if not changed.has(dataset) or (dataset is HOLDS and run.opening):
            continue
        own = _waivable(viewpoint, kind, run) if dataset is WAIVERS else viewpoint.results(kind.tables[-1], [run])
        if dataset is SUCCESSIONS:
            points = _where_it_runs(viewpoint, run, own, *succeeded_points(viewpoint, changed))
        else:
            points = _on_covered_days(viewpoint, dataset, changed, own)
        if found := rows_of(points.select("metering_point_id").orderBy("metering_point_id").limit(1)):
            return f"a {dataset.name.removesuffix('s')} that bears on point {found[0]['metering_point_id']} has changed"
    return None


def _waivable(viewpoint: Viewpoint, kind: RunKind, run: Run) -> DataFrame:
    """Gives each point's `day` on which a waiver would change a correction or a billing."""
    table, journal = kind.tables[-1], viewpoint.journal
    if run.kind == "correction":  # it would also have to credit what earlier runs charged
        return viewpoint.results(table, [run, *journal.corrections])
    billed = viewpoint.results(table, [one for one in journal.billings if one.scope.month == run.scope.month])
    again = viewpoint.results(table, [run]).join(billed.select("metering_point_id"), "metering_point_id", "semi")
    return again.selectExpr("metering_point_id", "explode(sequence(first_day, last_day)) AS day")


def _where_it_runs(viewpoint: Viewpoint, run: Run, own: DataFrame, points: DataFrame) -> DataFrame:
    """Keeps the points that a run is for. One that it has no rows for may now owe, unless the run is a billing."""
    if run.kind == "billing":
        return points.join(own, "metering_point_id", "semi")
    if run.kind == "settlement":
        in_its_areas = viewpoint.records(METERING_POINTS).where(F.col("grid_area_id").isin(run.grid_areas))
        return points.join(in_its_areas, "metering_point_id", "semi")
    return points


def _on_covered_days(viewpoint: Viewpoint, dataset: Dataset, changed: Loads, own: DataFrame) -> DataFrame:
    """Keeps a run's rows on the days that the changed keys cover, or covered before."""
    rows = viewpoint.records(dataset)
    keys = rows.where(among(changed.numbers)).select(*dataset.key)
    spans = (
        rows.join(keys, list(dataset.key), "semi")
        .where("NOT cancelled")
        .selectExpr("metering_point_id AS point", "first_day AS from_day", "last_day AS to_day")
    )
    return own.join(
        spans, F.expr("metering_point_id = point AND day BETWEEN from_day AND coalesce(to_day, day)"), "semi"
    )
