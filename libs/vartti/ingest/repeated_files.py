"""Which of a load's files the lake has already."""

from collections.abc import Sequence

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.ingest.staging.read_stats import FileStats
from vartti.ingest.staging.staged_rows import in_role
from vartti.lake.journal import Load
from vartti.lake.tables.inputs import FILES
from vartti.lake.viewpoint import Viewpoint
from vartti.spark.frames import rows_of, union_all

Skipped = dict[tuple[str, str], Load]
"""By file and dataset, the load that has the same content."""


def already_loaded(viewpoint: Viewpoint, staged: DataFrame, contents: Sequence[FileStats]) -> Skipped:
    """Reference data other than prices is loaded again if that changes a row, so that a value can be changed back."""
    skipped = with_known_content(viewpoint, contents)
    reference = [content for content in contents if content.can_change_back and identity(content) in skipped]
    changing = _changing_a_row(viewpoint, only(staged, reference), reference) if reference else set()
    return {which: load for which, load in skipped.items() if which not in changing}


def with_known_content(viewpoint: Viewpoint, contents: Sequence[FileStats]) -> Skipped:
    if not viewpoint.has(*{content.dataset for content in contents}):
        return {}
    digests = viewpoint.spark.createDataFrame(pa.table({"digest": [content.digest for content in contents]}))
    known = viewpoint.records(FILES).join(F.broadcast(digests), "digest", "left_semi").select("digest", "load")
    by_number = {load.load: load for load in viewpoint.loads}
    loads = {row["digest"]: by_number[row["load"]] for row in sorted(rows_of(known), key=lambda row: row["load"])}
    return {identity(content): loads[content.digest] for content in contents if content.digest in loads}


def identity(content: FileStats) -> tuple[str, str]:
    return content.file, content.dataset.name


def only(staged: DataFrame, contents: Sequence[FileStats]) -> DataFrame:
    names = pa.table({"file": [c.file for c in contents], "dataset": [c.dataset.name for c in contents]})
    return staged.join(F.broadcast(staged.sparkSession.createDataFrame(names)), ["file", "dataset"], "left_semi")


def _changing_a_row(viewpoint: Viewpoint, staged: DataFrame, contents: Sequence[FileStats]) -> set[tuple[str, str]]:
    # Rows that disagree within their file would only go to quarantine again.
    by_key = "OVER (PARTITION BY file, key)"
    rows = in_role(staged, "record").selectExpr("*", f"min(fingerprint) {by_key} = max(fingerprint) {by_key} AS agree")
    changes = []
    for dataset in {content.dataset for content in contents}:
        new = rows.where(f"agree AND dataset = '{dataset.name}'").alias("new")
        same_key = F.expr(" AND ".join(f"new.`{name}` = old.`{name}`" for name in dataset.key))
        same_values = " AND ".join(f"new.`{name}` <=> old.`{name}`" for name in dataset.names)
        both = new.join(viewpoint.current(dataset).alias("old"), same_key, "left")
        changed = both.where(f"if(new.cancelled, old.load IS NOT NULL, NOT ({same_values}))")
        changes.append(changed.select("new.file", "new.dataset"))
    return {(row["file"], row["dataset"]) for row in rows_of(union_all(changes).distinct())}
