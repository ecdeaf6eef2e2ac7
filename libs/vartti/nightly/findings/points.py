"""Fetches what the night must see of each point: the days that are new, and those that loads and voids have touched."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.reach import master_changes
from vartti.lake.entries import LoadPartition
from vartti.market.calendar import END_OF_TIME, Span
from vartti.market.datasets import CONTRACTS, MASTER_DATASETS, METERING_POINTS
from vartti.nightly.findings.night import Tonight, watched_days
from vartti.rules.findings.finding import FOUND
from vartti.rules.findings.points import EARLIER, PointFindingsKernel
from vartti.rules.findings.series import SERIES_CHECKS, TOUCHED, CheckedDays
from vartti.rules.history.master import MASTER_COLUMNS
from vartti.rules.history.readings import VERSION_COLUMNS
from vartti.rules.history.spans import common, united, without
from vartti.spark.frames import among, rows_of, union_all, within
from vartti.work.kernels import apply_to_versions

_KEY = ["metering_point_id", "day"]
_WITHOUT_ENERGY = [name for name in VERSION_COLUMNS if name != "micro_kwh"]


class _Touched(NamedTuple):
    """Points' days outside those that the night sees whole."""

    keys: DataFrame
    days: list[Span]
    point_days: int


def point_findings(night: Tonight, spot_days: Mapping[str, Sequence[Span]]) -> list[DataFrame]:
    viewpoint = night.viewpoint
    if viewpoint.loads.measured_days is None and not (spot_days and viewpoint.has(CONTRACTS)):
        return []
    checked, sparse = choose_days(night)
    versions = viewpoint.versions(checked.days).select(*_WITHOUT_ENERGY)
    master = viewpoint.records(*MASTER_DATASETS).where(F.col("dataset").isin(METERING_POINTS.name, CONTRACTS.name))
    earlier = [
        rows.withColumnRenamed("subject_id", "metering_point_id").drop("severity", "message")
        for rows in night.earlier(F.col("check").isin(*SERIES_CHECKS))
    ]
    touched = [*_touched_by_values(night, sparse, checked), *_touched_by_master_data(night, checked)]
    touched_days = sum(part.point_days for part in touched)
    if touched:
        keys, days = union_all(part.keys for part in touched), united(span for part in touched for span in part.days)
        hint = "broadcast" if touched_days <= night.job.settings.wave_point_days else "merge"
        versions = versions.union(
            viewpoint.versions(days).join(keys.hint(hint), _KEY, "left_semi").select(*_WITHOUT_ENERGY)
        )
        earlier.append(keys.selectExpr(_KEY[0], "day AS first_day", "day AS last_day", f"'{TOUCHED}' AS check"))
    others = union_all(
        [
            master.select(*MASTER_COLUMNS, F.lit(None).cast("string").alias("check")),
            *(rows.withColumn("dataset", F.lit(EARLIER)) for rows in earlier),
        ]
    )
    size = viewpoint.loads.versions_on(checked.days) + touched_days + night.rows_loaded(METERING_POINTS, CONTRACTS)
    versions, others = (side.select("*", night.bucket(_KEY[0], size)) for side in (versions, others))
    kernel = PointFindingsKernel(checked, viewpoint.load_numbers, spot_days)
    return [apply_to_versions(kernel, FOUND, versions, others)]


def choose_days(night: Tonight) -> tuple[CheckedDays, list[LoadPartition]]:
    """Chooses the days to read whole, and gives the new partitions that are too sparse to be worth that."""
    job, viewpoint = night.job, night.viewpoint
    whole, sparse = night.newly_watched_days, []
    all_is_new = night.changed_loads.numbers.keys() >= viewpoint.load_numbers.keys()
    for part in night.changed_loads.partitions:
        days = (part.first_day, part.last_day)
        if all_is_new or 2 * part.versions >= viewpoint.loads.versions_on([days]):
            whole.append(days)
        else:
            sparse.append(part)
    return CheckedDays(united(whole), watched_days(job), job.parameters.last_closed_day(job.now)), sparse


def _touched_by_values(night: Tonight, sparse: Sequence[LoadPartition], checked: CheckedDays) -> Iterator[_Touched]:
    if days := without((part.days for part in sparse), checked.days):
        changed = among(night.changed_loads.numbers)
        keys = night.viewpoint.with_loads(night.changed_loads).versions(days).where(changed).select(*_KEY)
        yield _Touched(keys, days, sum(part.versions for part in sparse))


def _touched_by_master_data(night: Tonight, checked: CheckedDays) -> Iterator[_Touched]:
    """Finds the point-days of backdated or voided rows, which can leave values without a point, or the reverse."""
    measured = night.viewpoint.loads.measured_spans()
    unseen = without([*measured, *checked.expected], checked.days)
    if not unseen or not night.has_changes_in(METERING_POINTS, CONTRACTS):
        return
    viewpoint = night.viewpoint.with_loads(night.changed_loads)
    changes = master_changes(viewpoint, END_OF_TIME, matters=("cancelled", "first_day", "kind", "disconnected"))
    reach = changes.where(among(night.changed_loads.numbers)).selectExpr(
        _KEY[0], f"greatest(first, {unseen[0][0]:d}) AS first", f"least(last, {unseen[-1][1]:d}) AS last"
    )
    reach = reach.where("first <= last")
    (extent,) = rows_of(reach.selectExpr("min(first) AS first", "max(last) AS last", "sum(last - first + 1) AS days"))
    if extent["days"] and (days := common(unseen, [(extent["first"], extent["last"])])):
        each = reach.selectExpr(_KEY[0], "explode(sequence(first, last)) AS number")
        keys = each.selectExpr(_KEY[0], "date_from_unix_date(number) AS day").where(within(days))
        yield _Touched(keys, days, extent["days"])
