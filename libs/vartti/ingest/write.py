"""Writes checked loads and closes them, unless another job has meanwhile changed what they were checked against."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.checks.gate import store_verdicts
from vartti.common.errors import counted
from vartti.common.schema import Shape
from vartti.common.summary import step
from vartti.ingest.erased import quarantine_without, records_without_erased, with_paths_blanked
from vartti.ingest.new_loads import NTH_LOAD, NewLoad
from vartti.ingest.options import LoadOptions
from vartti.ingest.repeated_files import with_known_content
from vartti.ingest.screening.screen import CheckedLoad, CheckedRows
from vartti.ingest.staging.stage import Staged
from vartti.lake.entries import Load
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.tables.checks import EXPECTATION_RESULTS
from vartti.lake.tables.inputs import EXCERPTS, FILES, FINDINGS, QUARANTINE, RECORDS, VERSIONS
from vartti.lake.tidying import records_a_file
from vartti.market.datasets import MEASUREMENTS, METERING_POINTS
from vartti.spark.frames import conform, frame_of, in_parallel, union_all


class Overtaken(Exception):
    """Another job changed the lake, so the load must be checked again. What it has written counts for nothing."""


def write_loads(job: Job, staged: Staged, checked: CheckedRows, options: LoadOptions) -> list[Load]:
    """Takes one commit for each table, however many the loads are."""
    loads = checked.loads
    step(f"Writing {counted(sum(load.rows for load in loads), 'row')}")
    quarantine, records = checked.quarantine, _records_and_files(job, checked)
    if erased := job.journal.erased:
        quarantine = None if quarantine is None else quarantine_without(quarantine, erased)
        if checked.records is not None:
            has_points = any(load.rows_by_dataset.get(METERING_POINTS.name) for load in loads)
            records = records_without_erased(job.viewpoint, records, has_points)
    versions = checked.versions if any(load.profile.partitions for load in loads) else None
    frames = {
        FINDINGS: _findings(job, checked),
        QUARANTINE: quarantine,
        VERSIONS: None if versions is None else versions.withColumn("accepted", F.lit(options.accepted)),
        RECORDS: records,
    }
    if checked.excerpts is not None:
        frames[EXCERPTS] = checked.excerpts.withColumn(NTH_LOAD.name, F.lit(0))
    job.start(*frames, EXPECTATION_RESULTS, attempts=len(loads))
    writes = [
        partial(job.write, table, with_paths_blanked(frame, options.blanked_paths), NTH_LOAD.name)
        for table, frame in frames.items()
        if frame is not None
    ]
    in_parallel(*writes, partial(store_verdicts, job, *(load.verdicts for load in loads)))
    staged.refuse_if_removed()

    def details(journal: Journal) -> list[dict[str, Any]]:
        if _is_overtaken(job, journal, [load.new for load in loads], options):
            raise Overtaken
        numbered = enumerate(loads, journal.all_loads.total + 1)
        return [{"load": number, **_details(load, options)} for number, load in numbered]

    return [Load.of(entry) for entry in job.close_each("load", details, options.name)]


def _details(load: CheckedLoad, options: LoadOptions) -> dict[str, Any]:
    return {
        "files": len({stats.file for stats in load.new.file_stats}),
        "rows": load.rows,
        "quarantined": load.bad.count,
        "digest": load.new.digest,
        "batch": None if options.batch is None else str(options.batch),
        "as_settled": options.as_settled,
        "datasets": {name: rows for name, rows in load.rows_by_dataset.items() if rows},
        "partitions": [list(partition) for partition in load.profile.partitions],
        "grid_areas": load.profile.grid_areas,
        "links": load.profile.links,
        "fuses": bool(load.new.totals.counts["fuses"]),
    }


def _frame_of(job: Job, shape: Shape, rows_by_load: Iterable[Iterable[Mapping[str, Any]]]) -> DataFrame:
    rows = [{NTH_LOAD.name: nth, **row} for nth, of_load in enumerate(rows_by_load) for row in of_load]
    return frame_of(job.spark, _with_nth_load(shape), rows)


def _with_nth_load(shape: Shape) -> Shape:
    return Shape(shape.name, shape.doc, (*shape.columns, NTH_LOAD))


def _findings(job: Job, checked: CheckedRows) -> DataFrame | None:
    frames = [] if checked.findings is None else [checked.findings]
    if any(load.findings for load in checked.loads):
        frames.append(_frame_of(job, FINDINGS, (load.findings for load in checked.loads)))
    return union_all(frames).coalesce(1) if frames else None


def _records_and_files(job: Job, checked: CheckedRows) -> DataFrame:
    listed = _frame_of(job, FILES, map(_files_of, checked.loads))
    files = listed.withColumn("dataset", F.lit(FILES.name)).coalesce(1)
    if checked.records is None:
        return files
    rows = checked.records.drop("file").withColumn("cancelled", F.expr("coalesce(cancelled, false)"))
    count = sum(load.rows - load.rows_by_dataset.get(MEASUREMENTS.name, 0) for load in checked.loads)
    return union_all(
        [conform(rows, _with_nth_load(RECORDS)).coalesce(1 + count // records_a_file(job.settings)), files]
    )


def _files_of(load: CheckedLoad) -> list[dict[str, Any]]:
    status = {
        file.path: {"size_bytes": file.size_bytes, "modified_at": file.modified_at} for file in load.new.sources.files
    }
    return [
        {"file": stats.file, "digest": stats.digest, "rows": stats.counts["read"]}
        | status.get(stats.source, {})
        | ({"forbidden_rows": found.rows} if (found := load.bad.forbidden.get(stats.key)) else {})
        for stats in load.new.file_stats
    ]


def _is_overtaken(job: Job, journal: Journal, loads: Sequence[NewLoad], options: LoadOptions) -> bool:
    since, file_stats = job.journal.number, [stats for load in loads for stats in load.file_stats]
    if journal.of_kind("void", "erasure", "expiry", after=since):
        return True
    if options.as_settled and journal.of_kind("publication", after=since):
        return True
    others = job.viewpoint.of(journal, map(Load.of, journal.of_kind("load", after=since)))
    return (
        any(options.name is not None and load.entry.name == options.name for load in others.loads)
        or any(options.batch is not None and load.batch == str(options.batch) for load in others.loads)
        or others.has(*{stats.dataset for stats in file_stats} - {MEASUREMENTS})
        or (not options.again and bool(with_known_content(others, file_stats)))
    )
