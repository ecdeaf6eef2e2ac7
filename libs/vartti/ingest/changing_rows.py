"""Finds out what would change if some files were loaded again."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import Shape, is_a
from vartti.ingest.erased import records_without_erased
from vartti.ingest.options import LoadOptions
from vartti.ingest.staging.packing import CLASH, VERSION_KEY, quarter_numbers, quarters_of, whole_point_days
from vartti.ingest.staging.read_stats import FileStats, LoadStats
from vartti.ingest.staging.staged_rows import STAGED, arrow_rows, in_role, is_absent_sql
from vartti.lake.tables.inputs import INBOX_FILES
from vartti.lake.viewpoint import Viewpoint
from vartti.market import calendar
from vartti.market.calendar import AS_SETTLED, Instant
from vartti.market.datasets import MEASUREMENTS, METERING_POINTS, Dataset
from vartti.rules.arrays.arrow import integers
from vartti.rules.history.precedence import VALUE_PRECEDENCE, precedence_of, rank_sql
from vartti.spark.frames import day_lit, instant_lit, rows_of, union_all

_POINT_DAY = ["metering_point_id", "day"]
_OVERRULED = Shape("overruled", "What a file would change.", (*STAGED.pick("file", "dataset"), INBOX_FILES["load"]))


def loads_overruled(
    viewpoint: Viewpoint, staged: DataFrame, file_stats: Sequence[FileStats], options: LoadOptions
) -> defaultdict[tuple[str, str], set[int]]:
    """Gives, by file and dataset, the loads whose rows it would change. 0 stands for a key that has no row."""
    names = pa.table(
        {"file": [stats.file for stats in file_stats], "dataset": [stats.dataset.name for stats in file_stats]}
    )
    rows = staged.join(F.broadcast(staged.sparkSession.createDataFrame(names)), ["file", "dataset"], "left_semi")
    totals = LoadStats([chunk for stats in file_stats for chunk in stats.chunks])
    at = AS_SETTLED if options.as_settled else options.registered_at or calendar.now()
    changes = (
        _of_values(viewpoint, rows, totals.of(dataset), at)
        if dataset == MEASUREMENTS
        else _of_records(viewpoint, rows, dataset, at)
        for dataset in totals.datasets
    )
    overruled = defaultdict(set)
    for row in rows_of(union_all(changes).distinct()):
        overruled[row["file"], row["dataset"]].add(row["load"])
    return overruled


def _of_records(viewpoint: Viewpoint, staged: DataFrame, dataset: Dataset, at: Instant) -> DataFrame:
    # Rows that disagree within their file would only go to quarantine again.
    by_key = "OVER (PARTITION BY file, key)"
    rows = in_role(staged, "record").where(is_a(dataset))
    rows = rows.selectExpr("*", f"min(fingerprint) {by_key} = max(fingerprint) {by_key} AS agree").where("agree")
    stored = viewpoint.records(dataset)
    if dataset.family == "master":
        stored = stored.where(F.col("registered_at") <= instant_lit(at))
    newest = stored.withColumn("rank", F.expr(rank_sql(precedence_of(dataset), dataset.key))).where("rank = 1")
    same_key = F.expr(" AND ".join(f"new.`{name}` = old.`{name}`" for name in dataset.key))
    compared = (name for name in dataset.names if name != "registered_at")
    same = " AND ".join(f"(new.`{name}` <=> old.`{name}` OR {is_absent_sql(name)})" for name in compared)
    rows = records_without_erased(viewpoint, rows, has_points=dataset is METERING_POINTS)
    both = rows.alias("new").join(newest.alias("old"), same_key, "left")
    changed = both.where(f"if(new.cancelled, NOT old.cancelled, NOT ({same}))")
    return changed.selectExpr("new.file", "new.dataset", "coalesce(old.load, 0) AS load")


def _of_values(viewpoint: Viewpoint, staged: DataFrame, totals: LoadStats, at: Instant) -> DataFrame:
    columns = [*VERSION_KEY, "stated_at", "first_quarter", "qualities", "micro_kwh"]
    new = in_role(staged, "version").where(F.col("day") >= day_lit(viewpoint.kept_from)).select("file", *columns)
    stored = viewpoint.versions([totals.range_of("day") or (0, 0)]).where(F.col("registered_at") <= instant_lit(at))
    stored = stored.join(new.select(*_POINT_DAY), _POINT_DAY, "left_semi")
    rows = union_all([new, stored.select(*columns, viewpoint.load_number.alias("load"))])
    winner_first = (F.desc(column) if larger_wins else F.asc(column) for column, larger_wins in VALUE_PRECEDENCE)
    ordered = rows.repartition(*_POINT_DAY).sortWithinPartitions(*_POINT_DAY, *winner_first)
    return ordered.mapInArrow(values_overruled, _OVERRULED.ddl)


def values_overruled(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Compares each value that has a `file` with the stored one that holds. A point-day's come newest first."""
    for versions in whole_point_days(batches):
        quarters = quarters_of(versions)
        place = quarter_numbers(versions, quarters)
        is_new = np.asarray(versions["file"].is_valid())[quarters.version]
        stored_first = np.argsort(is_new, kind="stable")
        _, first, of_place = np.unique(place[stored_first], return_index=True, return_inverse=True)
        new, old = stored_first, stored_first[first][of_place]
        differs = (quarters.micro_kwh[new] != quarters.micro_kwh[old]) | (
            quarters.quality[new] != quarters.quality[old]
        )
        changes = is_new[new] & (quarters.quality[new] != CLASH) & (is_new[old] | differs)
        pairs = {
            "file": versions["file"].take(quarters.version[new[changes]]),
            "load": integers(versions["load"])[quarters.version[old[changes]]],
        }
        distinct = pa.table(pairs).group_by(list(pairs)).aggregate([])
        yield from arrow_rows(_OVERRULED, distinct, {"dataset": MEASUREMENTS.name})
