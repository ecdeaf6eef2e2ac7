"""Checks the series and the contracts of points, on the days that are new or have been touched."""

from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.findings import days_to_check
from vartti.common.schema import is_a
from vartti.market.calendar import Span
from vartti.market.datasets import CONTRACTS, MASTER_DATASETS, METERING_POINTS
from vartti.nightly.findings.night import Tonight
from vartti.rules.findings.finding import FOUND
from vartti.rules.findings.points import EARLIER, PointFindingsKernel
from vartti.rules.findings.series import SERIES_CHECKS, TOUCHED
from vartti.rules.history.master import MASTER_COLUMNS
from vartti.rules.history.readings import VERSION_COLUMNS
from vartti.rules.history.spans import united
from vartti.spark.frames import union_all
from vartti.work.buckets import ChosenDays
from vartti.work.excerpts import chosen_versions
from vartti.work.kernels import apply_to_versions, bucket_of, stacked
from vartti.work.sites import Sites

_KEY = ["metering_point_id", "day"]
_WITHOUT_ENERGY = [name for name in VERSION_COLUMNS if name != "micro_kwh"]


def point_findings(night: Tonight, spot_days: Mapping[str, Sequence[Span]]) -> list[DataFrame]:
    viewpoint = night.viewpoint
    if viewpoint.loads.measured_days is None and not (spot_days and viewpoint.has(CONTRACTS)):
        return []
    checked, touched = days_to_check(night.job)
    versions = viewpoint.versions(checked.days).select(*_WITHOUT_ENERGY)
    master = viewpoint.records(*MASTER_DATASETS).where(is_a(METERING_POINTS, CONTRACTS))
    earlier = [
        rows.withColumnRenamed("subject_id", "metering_point_id").drop("severity", "message")
        for rows in night.earlier(F.col("check").isin(*SERIES_CHECKS))
    ]
    touched_days = sum(part.point_days for part in touched)
    if touched:
        keys, days = union_all(part.keys for part in touched), united(span for part in touched for span in part.days)
        hint = "broadcast" if touched_days <= night.job.settings.wave_point_days else "merge"
        stored = chosen_versions(
            night.job, ChosenDays(viewpoint, night.job.settings, Sites(None).of(keys), days, touched_days)
        )
        versions = versions.union(stored.join(keys.hint(hint), _KEY, "left_semi").select(*_WITHOUT_ENERGY))
        earlier.append(keys.selectExpr(_KEY[0], "day AS first_day", "day AS last_day", f"'{TOUCHED}' AS check"))
    master = master.select(*MASTER_COLUMNS, F.lit(None).cast("string").alias("check"))
    others = stacked({(METERING_POINTS, CONTRACTS): master, EARLIER: union_all(earlier) if earlier else None})
    size = viewpoint.loads.versions_on(checked.days) + touched_days + night.rows_loaded(METERING_POINTS, CONTRACTS)
    others = others.dealt(night.buckets_for(size))
    kernel = PointFindingsKernel(checked, viewpoint.load_numbers, spot_days)
    return [apply_to_versions(kernel, FOUND, versions.select("*", bucket_of(_KEY[0], others.buckets)), others)]
