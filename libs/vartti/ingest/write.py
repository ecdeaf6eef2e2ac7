"""Writes a validated load and closes it, unless another job has meanwhile changed what it was checked against."""

from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.checks.gate import store_verdicts
from vartti.common.errors import counted
from vartti.common.summary import progress
from vartti.ingest.options import LoadOptions
from vartti.ingest.repeated_files import with_known_content
from vartti.ingest.sources import Sources
from vartti.ingest.validation.deduplicate import OWNED_DATASETS
from vartti.ingest.validation.validate import ValidatedLoad
from vartti.lake.entries import Load
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.tables.checks import EXPECTATION_RESULTS
from vartti.lake.tables.inputs import FILES, FINDINGS, QUARANTINE, RECORDS, VERSIONS
from vartti.market.datasets import MEASUREMENTS, PRICES
from vartti.spark.frames import conform, frame_of, in_parallel, union_all

_RECORDS_A_FILE = 2_000_000


class Overtaken(Exception):
    """Another job changed the lake, so the load must be checked again. What it has written counts for nothing."""


def write_load(job: Job, checked: ValidatedLoad, sources: Sources, options: LoadOptions, digest: str) -> Load:
    progress.info(f"Writing {counted(checked.rows, 'row')}")
    frames = {
        FINDINGS: union_all(checked.findings).coalesce(1) if checked.findings else None,
        QUARANTINE: checked.quarantine,
        VERSIONS: checked.versions if checked.profile.partitions else None,
        RECORDS: _records_and_files(job, checked, sources),
    }
    job.start(*frames, EXPECTATION_RESULTS)
    writes = [partial(job.write, table, frame) for table, frame in frames.items() if frame is not None]
    in_parallel(*writes, partial(store_verdicts, job, checked.verdicts))

    def details(journal: Journal) -> dict[str, Any]:
        if _is_overtaken(job, journal, checked, options):
            raise Overtaken
        return {
            "load": len(journal.of_kind("load")) + 1,
            "files": len({stats.file for stats in checked.file_stats}),
            "rows": checked.rows,
            "quarantined": checked.bad.count,
            "digest": digest,
            "batch": None if options.batch is None else str(options.batch),
            "as_settled": options.as_settled,
            "datasets": {name: rows for name, rows in checked.rows_by_dataset.items() if rows},
            "partitions": [list(partition) for partition in checked.profile.partitions],
            "grid_areas": checked.profile.grid_areas,
            "links": checked.profile.links,
            "fuses": bool(checked.totals.counts["fuses"]),
        }

    return Load.of(job.close("load", details, options.name))


def _records_and_files(job: Job, checked: ValidatedLoad, sources: Sources) -> DataFrame:
    status = {file.path: {"size_bytes": file.size_bytes, "modified_at": file.modified_at} for file in sources.files}
    listed = [
        {"file": stats.file, "digest": stats.digest, "rows": stats.counts["read"]} | status.get(stats.source, {})
        for stats in checked.file_stats
    ]
    files = frame_of(job.spark, FILES, listed).withColumn("dataset", F.lit(FILES.name)).coalesce(1)
    if checked.records is None:
        return files
    rows = conform(checked.records.drop("file").withColumn("cancelled", F.expr("coalesce(cancelled, false)")), RECORDS)
    count = checked.rows - checked.rows_by_dataset.get(MEASUREMENTS.name, 0)
    return rows.coalesce(1 + count // _RECORDS_A_FILE).unionByName(files, allowMissingColumns=True)


def _is_overtaken(job: Job, journal: Journal, checked: ValidatedLoad, options: LoadOptions) -> bool:
    since = job.journal.number
    if journal.of_kind("void", after=since) or (options.as_settled and journal.of_kind("publication", after=since)):
        return True
    others = job.viewpoint.of(journal, map(Load.of, journal.of_kind("load", after=since)))
    return (
        any(options.name is not None and load.entry.name == options.name for load in others.loads)
        or any(options.batch is not None and load.batch == str(options.batch) for load in others.loads)
        or others.has(*checked.totals.of(PRICES, *OWNED_DATASETS).datasets)
        or (not options.again and bool(with_known_content(others, checked.file_stats)))
    )
