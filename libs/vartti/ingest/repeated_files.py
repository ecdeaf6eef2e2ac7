"""Finds the files of a load that the lake has already."""

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.ingest.erased import records_without_erased
from vartti.ingest.staging.read_stats import FileStats
from vartti.ingest.staging.staged_rows import in_role
from vartti.lake.entries import Load
from vartti.lake.tables.inputs import FILES
from vartti.lake.viewpoint import Viewpoint
from vartti.spark.frames import rows_of, union_all

Skipped = dict[tuple[str, str], Load]
"""By file and dataset, the load that has the same content."""


def already_loaded(viewpoint: Viewpoint, staged: DataFrame, file_stats: Sequence[FileStats]) -> Skipped:
    """Picks the files to skip. Reference data other than prices loads again if that changes a row back."""
    skipped = with_known_content(viewpoint, file_stats)
    reference = [stats for stats in file_stats if stats.can_change_back and stats.key in skipped]
    changing = _changing_a_row(viewpoint, in_files(staged, reference), reference) if reference else set()
    return {key: load for key, load in skipped.items() if key not in changing}


def with_known_content(viewpoint: Viewpoint, file_stats: Sequence[FileStats]) -> Skipped:
    """Finds the files whose rows equal those of a loaded file, whatever its name or format."""
    if not viewpoint.has(*{stats.dataset for stats in file_stats}):
        return {}
    digests = viewpoint.spark.createDataFrame(pa.table({"digest": [stats.digest for stats in file_stats]}))
    known = viewpoint.records(FILES).join(F.broadcast(digests), "digest", "left_semi").select("digest", "load")
    found = sorted(rows_of(known), key=lambda row: row["load"])
    loads = {row["digest"]: viewpoint.journal.all_loads.numbered(row["load"]) for row in found}
    return {stats.key: loads[stats.digest] for stats in file_stats if stats.digest in loads}


def in_files(staged: DataFrame, file_stats: Sequence[FileStats]) -> DataFrame:
    names = pa.table({"file": [c.file for c in file_stats], "dataset": [c.dataset.name for c in file_stats]})
    return staged.join(F.broadcast(staged.sparkSession.createDataFrame(names)), ["file", "dataset"], "left_semi")


def _changing_a_row(viewpoint: Viewpoint, staged: DataFrame, file_stats: Sequence[FileStats]) -> set[tuple[str, str]]:
    # Rows that disagree within their file would only go to quarantine again.
    by_key = "OVER (PARTITION BY file, key)"
    rows = in_role(staged, "record").selectExpr("*", f"min(fingerprint) {by_key} = max(fingerprint) {by_key} AS agree")
    rows, changes = records_without_erased(viewpoint, rows), []
    for dataset in {stats.dataset for stats in file_stats}:
        new = rows.where(f"agree AND dataset = '{dataset.name}'").alias("new")
        same_key = F.expr(" AND ".join(f"new.`{name}` = old.`{name}`" for name in dataset.key))
        same_values = " AND ".join(f"new.`{name}` <=> old.`{name}`" for name in dataset.names)
        both = new.join(viewpoint.current(dataset).alias("old"), same_key, "left")
        changed = both.where(f"if(new.cancelled, old.load IS NOT NULL, NOT ({same_values}))")
        changes.append(changed.select("new.file", "new.dataset"))
    return {(row["file"], row["dataset"]) for row in rows_of(union_all(changes).distinct())}
