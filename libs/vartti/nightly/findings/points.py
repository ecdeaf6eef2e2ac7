"""Fetches what the night must see of each point: the days that are new, and those that loads and voids have touched."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.lake.journal import Written, measured_days
from vartti.market.calendar import END_OF_TIME, Span
from vartti.market.datasets import CONTRACTS, MASTER_DATASETS, METERING_POINTS
from vartti.nightly.findings.night import Night, watched_days
from vartti.rules.findings.finding import FOUND
from vartti.rules.findings.points import EARLIER, WatchingPoints
from vartti.rules.findings.series import SERIES_CHECKS, TOUCHED, Look
from vartti.rules.history.master import MASTER_COLUMNS
from vartti.rules.history.readings import VERSION_COLUMNS
from vartti.rules.history.spans import common, united, without
from vartti.spark.frames import among, rows_of, stacked, within
from vartti.work.buckets import stored_versions
from vartti.work.kernels import apply_to_versions
from vartti.work.master_changes import master_changes

_KEY = ["metering_point_id", "day"]
_WITHOUT_ENERGY = [name for name in VERSION_COLUMNS if name != "micro_kwh"]


class _Touched(NamedTuple):
    """Points' days outside those that the night sees whole."""

    keys: DataFrame
    days: list[Span]
    point_days: int


def point_findings(night: Night, spot_days: Mapping[str, Sequence[Span]]) -> list[DataFrame]:
    view = night.view
    if measured_days(view.loads) is None and not (spot_days and view.has(CONTRACTS)):
        return []
    look, sparse = choose_days(night)
    versions = view.versions(look.days).select(*_WITHOUT_ENERGY)
    master = view.records(*MASTER_DATASETS).where(F.col("dataset").isin(METERING_POINTS.name, CONTRACTS.name))
    earlier = [
        rows.withColumnRenamed("subject_id", "metering_point_id").drop("severity", "message")
        for rows in night.earlier(F.col("check").isin(*SERIES_CHECKS))
    ]
    touched = [*_touched_by_values(night, sparse, look), *_touched_by_master_data(night, look)]
    touched_days = sum(part.point_days for part in touched)
    if touched:
        keys, days = stacked(part.keys for part in touched), united(span for part in touched for span in part.days)
        hint = "broadcast" if touched_days <= night.job.settings.wave_point_days else "merge"
        versions = versions.union(view.versions(days).join(keys.hint(hint), _KEY, "left_semi").select(*_WITHOUT_ENERGY))
        earlier.append(keys.selectExpr(_KEY[0], "day AS first_day", "day AS last_day", f"'{TOUCHED}' AS check"))
    others = stacked(
        [
            master.select(*MASTER_COLUMNS, F.lit(None).cast("string").alias("check")),
            *(rows.withColumn("dataset", F.lit(EARLIER)) for rows in earlier),
        ]
    )
    size = stored_versions(view, look.days) + touched_days + night.rows_loaded(METERING_POINTS, CONTRACTS)
    versions, others = (side.select("*", night.bucket(_KEY[0], size)) for side in (versions, others))
    kernel = WatchingPoints(look, view.load_numbers, spot_days)
    return [apply_to_versions(kernel, FOUND, versions, others)]


def choose_days(night: Night) -> tuple[Look, list[Written]]:
    """The days to see whole, and the new partitions that have too few of their days' versions to be worth that."""
    job, view = night.job, night.view
    whole, sparse = night.newly_watched_days, []
    all_is_new = {load.load for load in night.changed_loads} >= {load.load for load in view.loads}
    for part in (part for load in night.changed_loads for part in load.written):
        days = (part.first_day, part.last_day)
        if all_is_new or 2 * part.versions >= stored_versions(view, [days]):
            whole.append(days)
        else:
            sparse.append(part)
    return Look(united(whole), watched_days(job), job.parameters.last_closed_day(job.now)), sparse


def _touched_by_values(night: Night, sparse: Sequence[Written], look: Look) -> Iterator[_Touched]:
    if days := without(((part.first_day, part.last_day) for part in sparse), look.days):
        changed = among(load.attempt for load in night.changed_loads)
        keys = night.view.with_loads(night.changed_loads).versions(days).where(changed).select(*_KEY)
        yield _Touched(keys, days, sum(part.versions for part in sparse))


def _touched_by_master_data(night: Night, look: Look) -> Iterator[_Touched]:
    """A backdated or voided row can leave old values without their point or contract, or a point without values."""
    measured = [(part.first_day, part.last_day) for load in night.view.loads for part in load.written]
    unseen = without([*measured, *look.expected], look.days)
    if not unseen or not night.has_news_of(METERING_POINTS, CONTRACTS):
        return
    view = night.view.with_loads(night.changed_loads)
    voided = set(view.load_numbers) - set(night.view.load_numbers)
    changes = master_changes(view, voided, END_OF_TIME, matters=("cancelled", "first_day", "kind", "disconnected"))
    reach = changes.where(among(load.attempt for load in night.changed_loads)).selectExpr(
        _KEY[0], f"greatest(first, {unseen[0][0]:d}) AS first", f"least(last, {unseen[-1][1]:d}) AS last"
    )
    reach = reach.where("first <= last")
    (extent,) = rows_of(reach.selectExpr("min(first) AS first", "max(last) AS last", "sum(last - first + 1) AS days"))
    if extent["days"] and (days := common(unseen, [(extent["first"], extent["last"])])):
        each = reach.selectExpr(_KEY[0], "explode(sequence(first, last)) AS number")
        keys = each.selectExpr(_KEY[0], "date_from_unix_date(number) AS day").where(within(days))
        yield _Touched(keys, days, extent["days"])
