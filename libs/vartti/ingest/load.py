"""`ingest`: one call is one load. Nothing is written until every check has passed."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple, TypeVar

from pyspark.sql import Column
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, WrongCall, counted
from vartti.common.summary import Summary, step
from vartti.ingest.new_loads import NewLoad
from vartti.ingest.options import LoadOptions
from vartti.ingest.repeated_files import already_loaded
from vartti.ingest.screening.quarantine import BadRows
from vartti.ingest.screening.screen import screen_loads
from vartti.ingest.sources import Source, find_sources, refuse_unreadable
from vartti.ingest.staging.stage import Staged, staging
from vartti.ingest.summary import all_skipped, load_summary, nothing_loaded
from vartti.ingest.write import Overtaken, write_loads
from vartti.lake.entries import Load
from vartti.lake.job import Job
from vartti.lake.journal_table import folded_loads
from vartti.market import calendar

T = TypeVar("T")
_TRIES = 4


class Made(NamedTuple):
    summary: Summary
    bad: BadRows


def ingest(job: Job, sources: Sequence[Source], options: LoadOptions) -> Summary:
    options.check(calendar.now())
    if not sources and options.table is None:
        raise WrongCall("There is nothing to load. Give files, folders or --table.")
    listed = find_sources(job.store, sources, options.table)
    if not listed:
        raise Refusal(
            f"There are no files in {', '.join(map(str, sources))}, hidden ones and documents aside. Check the path."
        )
    if repeat := _repeat_of_batch(job, options):
        return repeat
    refuse_unreadable(job.spark, listed.files)
    with staging(job, [listed], options) as staged:
        given = NewLoad(listed, staged.chunks, {})
        refuse_unread(given)
        return until_not_overtaken(
            job, lambda job: _repeat_of_batch(job, options) or _load(job, staged, given, options)
        )


def until_not_overtaken(job: Job, load: Callable[[Job], T]) -> T:
    """Starts over, with the lake as it then is, each time that another job overtakes a load."""
    for _ in range(_TRIES):
        try:
            return load(job)
        except Overtaken:
            step("Another job has changed what this load was checked against, so it starts over")
            job = job.next()
    raise Refusal("Other jobs keep changing what this load is checked against. Run it again after them.")


def make_loads(job: Job, staged: Staged, loads: Sequence[NewLoad], options: LoadOptions) -> list[Made]:
    """Checks and writes loads in one pass. Each must have a file that is not skipped."""
    step(f"Checking {counted(sum(load.totals.counts['read'] for load in loads), 'row')}")
    with ExitStack() as kept:
        checked = screen_loads(job, staged, loads, options, kept)
        made = [None] * len(loads) if options.dry_run else write_loads(job, staged, checked, options)
    summaries = [load_summary(load, screened, options) for load, screened in zip(made, checked.loads, strict=True)]
    summaries[0].warnings.extend(job.warnings)
    return [Made(summary, screened.bad) for summary, screened in zip(summaries, checked.loads, strict=True)]


def refuse_unread(load: NewLoad) -> None:
    if refusals := list(dict.fromkeys(chunk.refusal for chunk in load.chunks if chunk.refusal)):
        more = f" Nothing was loaded. {counted(len(refusals) - 1, 'other file')} cannot be read either."
        raise Refusal(refusals[0] + (more if len(refusals) > 1 else ""))
    ended = {chunk.source for chunk in load.chunks if chunk.has_the_end}
    if cut := sorted({chunk.source for chunk in load.chunks if chunk.has_the_end is False} - ended):
        raise Refusal(f"{cut[0]} is XML that is cut short: its message does not end. Get it again as it was sent.")
    read_paths = {chunk.source for chunk in load.chunks}
    # Counted, since a file system may spell a path its own way.
    if len(read_paths - load.sources.frames.keys()) < len(load.sources.files):
        unread = next(file.path for file in load.sources.files if file.path not in read_paths)
        raise Refusal(f"Spark passed over {unread}: it is empty, hidden or gone. Rename it or leave it out.")


def _load(job: Job, staged: Staged, given: NewLoad, options: LoadOptions) -> Summary:
    _refuse_name_of_other_content(job, options.name, given.digest)
    load = given if options.again else given.without(already_loaded(job.viewpoint, staged, given.given, options))
    return make_loads(job, staged, [load], options)[0].summary if load.file_stats else all_skipped(load)


def _repeat_of_batch(job: Job, options: LoadOptions) -> Summary | None:
    has_it = F.get_json_object("details", "$.batch") == F.lit(options.batch)
    for earlier in _loads_and_folded(job, has_it) if options.batch is not None else ():
        if earlier.batch == str(options.batch):
            return nothing_loaded(f"Skipped: the batch {options.batch} is already in {earlier.label}.")
    return None


def _refuse_name_of_other_content(job: Job, name: str | None, digest: str) -> None:
    for earlier in _loads_and_folded(job, F.col("name") == name) if name is not None else ():
        if earlier.entry.name == name and earlier.digest != digest:
            raise Refusal(
                f"The name {name} belongs to load {earlier.load}, which has other content. "
                "Give another --name, or void that load first."
            )


def _loads_and_folded(job: Job, wanted: Column) -> list[Load]:
    return [*job.journal.loads, *folded_loads(job.store, job.journal, wanted)]
