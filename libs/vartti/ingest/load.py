"""`ingest`: one call is one load. Nothing is written until every check has passed."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame

from vartti.common.errors import Refusal, WrongCall, counted
from vartti.common.summary import Summary, progress
from vartti.ingest.options import LoadOptions
from vartti.ingest.readers import ReadOptions
from vartti.ingest.readers.skip_list import passed_over
from vartti.ingest.repeated_files import Skipped, already_loaded, in_files
from vartti.ingest.sources import Source, Sources, find_sources
from vartti.ingest.staging.fingerprints import digest_of
from vartti.ingest.staging.parser import AS_IT_CAME, Parser
from vartti.ingest.staging.read_stats import ChunkStats, FileStats, stats_by_file
from vartti.ingest.staging.scan import collect_stats, scan
from vartti.ingest.staging.staged_rows import STAGED
from vartti.ingest.summary import all_skipped, load_summary, nothing_loaded
from vartti.ingest.validation.validate import validate_load
from vartti.ingest.write import Overtaken, write_load
from vartti.lake.job import Job
from vartti.lake.viewpoint import Viewpoint
from vartti.market import calendar
from vartti.spark.frames import cached

Skipper = Callable[[Viewpoint, DataFrame, Sequence[FileStats]], Skipped]
_TRIES = 4


def ingest(job: Job, sources: Sequence[Source], options: LoadOptions) -> Summary:
    options.check(calendar.now())
    if not sources and options.table is None:
        raise WrongCall("There is nothing to load. Give files, folders or --table.")
    listed = find_sources(job.store, sources, options.table)
    if not listed:
        raise Refusal(
            f"There are no files in {', '.join(map(str, sources))}, hidden ones and documents aside. Check the path."
        )
    return load_sources(job, listed, options, already_loaded)


def load_sources(job: Job, sources: Sources, options: LoadOptions, skip: Skipper) -> Summary:
    """Makes one load of the files that `skip` leaves, and starts over if another job overtakes it."""
    for _ in range(_TRIES):
        try:
            with ExitStack() as caches:
                summary = _load(job, sources, options, skip, caches)
                summary.warnings.extend(passed_over(sources.documents))
                return summary
        except Overtaken:
            progress.info("Another job has changed what this load was checked against, so it starts over")
            job = job.next()
    raise Refusal("Other jobs keep changing what this load is checked against. Run it again after them.")


def _load(job: Job, sources: Sources, options: LoadOptions, skip: Skipper, caches: ExitStack) -> Summary:
    for earlier in job.journal.loads:
        if options.batch is not None and earlier.batch == str(options.batch):
            return nothing_loaded(f"Skipped: the batch {options.batch} is already in {earlier.label}.")

    progress.info(f"Reading {counted(len(sources), 'file' if sources.files else 'table')}")
    dated = options.as_settled or options.registered_at is not None
    read_options = ReadOptions(
        options.dataset, options.point, options.timezone, options.resolution, options.unit, dated
    )
    parser = Parser(job.parameters, calendar.now(), options.as_settled, options.registered_at)
    staged = caches.enter_context(cached(scan(job.spark, sources, read_options, parser.stage, STAGED)))
    chunks = collect_stats(staged)
    _refuse_unread(sources, chunks)
    given = stats_by_file(chunks)
    digest = digest_of(sorted({stats.digest for stats in given}))
    _refuse_name_of_other_content(job, options.name, digest)

    skipped = {} if options.again else skip(job.viewpoint, staged, given)
    file_stats = [stats for stats in given if stats.key not in skipped]
    if not file_stats:
        return all_skipped(skipped, chunks)

    def read_again(keys: pa.Array | None) -> DataFrame:
        return scan(job.spark, sources, read_options, partial(parser.find, keys), AS_IT_CAME)

    progress.info(f"Checking {counted(sum(stats.counts['read'] for stats in file_stats), 'row')}")
    checked = validate_load(
        job, in_files(staged, file_stats) if skipped else staged, file_stats, options, read_again, caches
    )
    if options.dry_run:
        return load_summary(None, checked, skipped, chunks, options)
    load = write_load(job, checked, sources, options, digest)
    summary = load_summary(load, checked, skipped, chunks, options)
    summary.warnings.extend(job.warnings)
    return summary


def _refuse_unread(sources: Sources, chunks: Sequence[ChunkStats]) -> None:
    if refusals := list(dict.fromkeys(chunk.refusal for chunk in chunks if chunk.refusal)):
        more = f" Nothing was loaded. {counted(len(refusals) - 1, 'other file')} cannot be read either."
        raise Refusal(refusals[0] + (more if len(refusals) > 1 else ""))
    read_paths = {chunk.source for chunk in chunks}
    # Counted, since a file system may spell a path its own way.
    if len(read_paths - sources.frames.keys()) < len(sources.files):
        unread = next(file.path for file in sources.files if file.path not in read_paths)
        raise Refusal(f"Spark passed over {unread}: it is empty, hidden or gone. Rename it or leave it out.")


def _refuse_name_of_other_content(job: Job, name: str | None, digest: str) -> None:
    for earlier in job.journal.loads:
        if name is not None and earlier.entry.name == name and earlier.digest != digest:
            raise Refusal(
                f"The name {name} belongs to load {earlier.load}, which has other content. "
                "Give another --name, or void that load first."
            )
