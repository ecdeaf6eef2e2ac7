"""Removes the rows of dead attempts, and keeps files few and sorted. Neither changes what any reader sees."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from functools import partial
from operator import methodcaller
from typing import Any

from pyspark.sql import DataFrame

from vartti.common.errors import Refusal, some_of
from vartti.common.summary import progress, step
from vartti.config.load import Settings
from vartti.lake.failures import DamagedLake, refusals_unwrapped
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.promises import Promises, renewing_entries
from vartti.lake.scratch import remove_left_scratch
from vartti.lake.tables import all_tables, data_tables
from vartti.lake.tables.checks import EXPECTATION_RESULTS
from vartti.lake.tables.inputs import EXCERPTS, FINDINGS, INBOX_FILES, JOURNAL, QUARANTINE, RECORDS, VERSIONS
from vartti.lake.tables.settlement import OWED
from vartti.market.calendar import HOUR, Instant, days_of_month
from vartti.market.datasets import DATASETS, MEASUREMENTS
from vartti.spark.causes import root_cause

VERSIONS_A_FILE = 250_000
"""Some 50 MB. One task writes a file, and one reads it."""
_BUCKETS_A_FILE = 32
_WEEK = 7 * 24 * HOUR


def tidy(job: Job) -> tuple[dict[str, Any], list[str]]:
    """Takes every step that is due. Gives what the night's entry records, and a warning for each step that failed."""
    last_night = job.journal.last_night
    done: dict[str, Any] = {
        "removed": [],
        "compacted": [],
        "compacted_datasets": [],
        "merged_at": last_night.merged_at if last_night else 0,
        "vacuumed_at": (last_night and last_night.vacuumed_at) or job.now,
    }
    steps: list[tuple[str, str, Callable[[], object]]] = [
        ("removed", "Removing dead jobs' rows", partial(remove_dead_rows, job)),
        ("scratch", "Removing dead jobs' scratch rows", lambda: remove_left_scratch(job.store, _overdue_at(job))),
        ("compacted", "Compacting the values", partial(compact_versions, job)),
        ("compacted_datasets", "Compacting the master data", partial(compact_records, job)),
        ("merged_at", "Merging small files", partial(merge_small_files, job, done["merged_at"])),
        ("vacuumed_at", "Vacuuming", partial(vacuum, job, done["vacuumed_at"])),
    ]
    warnings = []
    for key, what, take in steps:
        try:
            with refusals_unwrapped():
                done[key] = take()
        except Exception as error:  # no result rests on tidying, so the night goes on
            progress.debug("%s failed", what, exc_info=True)
            cause = error if isinstance(error, Refusal) else root_cause(error)
            warnings.append(f"{what} failed, and is tried again next night: {cause}")
    return done, warnings


def is_tidy(job: Job) -> bool:
    """Tells, from the journal alone, that no step is due."""
    journal, night = job.journal, job.journal.last_night
    return night is not None and not (
        dead_attempts(journal, _overdue_at(job))
        or journal.abandoned - journal.removed_attempts
        or _to_compact(job)
        or _datasets_to_compact(job)
        or _are_files_to_merge(job, night.merged_at)
        or _is_time_to_vacuum(job, night.vacuumed_at or 0)
    )


def _overdue_at(job: Job) -> Instant:
    """Gives the time before which a job must have started to be given up."""
    return job.now - job.settings.abandon_after_hours * HOUR


def dead_attempts(journal: Journal, started_before: Instant) -> list[int]:
    """Lists jobs that have not finished in their time, and drafts that can never be published."""
    overdue = {entry.number for entry in journal.unfinished if entry.at < started_before}
    return sorted((overdue | journal.dropped_drafts) - journal.abandoned)


def remove_dead_rows(job: Job) -> list[int]:
    """Deletes dead attempts' rows, after forbidding them to commit. Gives the attempts, for the night's entry."""
    started_before = _overdue_at(job)
    abandoned = set(job.journal.abandoned)
    if dead_attempts(job.journal, started_before):
        # Judged again at the commit: a job that has finished meanwhile is not dead.
        entry = job.record("abandonment", lambda journal: {"attempts": dead_attempts(journal, started_before)})
        abandoned.update(entry.details["attempts"])
    attempts = sorted(abandoned - job.journal.removed_attempts)
    if attempts:
        step("Removing the rows of dead jobs and dropped drafts")
        for table in filter(job.store.exists, data_tables()):
            job.store.delete_attempts(table, attempts)
    return attempts


def _to_compact(job: Job) -> dict[tuple[str, bool], int]:
    """Finds the partitions of `versions` that are due, each with its number of rows.

    An on-time month is due once, when it has closed. After that, and for late months, it takes many appends.
    """
    appends: dict[tuple[str, bool], set[Instant]] = defaultdict(set)
    versions: Counter[tuple[str, bool]] = Counter()
    compacted_at = {(month, late): night.viewpoint for night in job.journal.nights for month, late in night.compacted}
    for load in job.journal.all_loads:
        for month, late, count, *_ in load.partitions:
            versions[month, late] += count
            if load.entry.number > compacted_at.get((month, late), 0):
                appends[month, late].add(load.entry.at)  # loads that were made together share their files

    def is_due(month: str, late: bool) -> bool:
        last_day = days_of_month(month)[1]
        if last_day < job.journal.kept_from or (not late and job.parameters.close(last_day) > job.now):
            return False
        first_time = not late and (month, late) not in compacted_at
        return len(appends[month, late]) > (1 if first_time else job.settings.compact_after_appends)

    return {partition: versions[partition] for partition in sorted(appends) if is_due(*partition)}


def compact_versions(job: Job) -> list[tuple[str, bool]]:
    """Rewrites the months of `versions` that are due, sorted and in few files, and lists them."""
    due = _to_compact(job)
    for late in (False, True):
        if months := [month for month, is_late in due if is_late == late]:
            step("Compacting the %s values of %s", "late" if late else "on-time", ", ".join(months))
            files = sum(-(-due[month, late] // VERSIONS_A_FILE) for month in months)
            partitions_sql = f"late = {late} AND month IN ({', '.join(map(repr, months))})"
            job.store.rewrite(VERSIONS, partitions_sql, partial(_checked_and_sorted, job, late, months, files))
    return list(due)


def _checked_and_sorted(job: Job, late: bool, months: Collection[str], files: int, rows: DataFrame) -> DataFrame:
    """Refuses to replace files by fewer rows than the loads wrote, as a row filter or a skipped file would give."""
    read = {row["attempt"]: row["count"] for row in rows.groupBy("attempt").count().collect()}
    short = [
        load.label
        for load in job.journal.all_loads
        if sum(read.get(attempt, 0) for attempt in load.entry.attempts)
        < sum(p.versions for p in load.written if p.late == late and p.month in months)
    ]
    if short:
        raise DamagedLake(f"This job cannot read all rows of {some_of(short)}, so no file is replaced. Run `verify`.")
    return rows.repartitionByRange(files, *VERSIONS.sort_by)


def _large_datasets(job: Job) -> dict[str, int]:
    """Gives the datasets of `records` that need several files, so that many tasks can read them, and how many."""
    files = {name: -(-rows // records_a_file(job.settings)) for name, rows in job.journal.all_loads.rows.items()}
    return {name: count for name, count in sorted(files.items()) if count > 1 and name != MEASUREMENTS.name}


def records_a_file(settings: Settings) -> int:
    return _BUCKETS_A_FILE * settings.bucket_point_days


def _datasets_to_compact(job: Job) -> dict[str, int]:
    compacted_at = {name: night.viewpoint for night in job.journal.nights for name in night.compacted_datasets}

    def appends(name: str) -> int:
        since = (load for load in job.journal.all_loads if load.entry.number > compacted_at.get(name, 0))
        return len({load.entry.at for load in since if load.datasets.get(name)})

    large = _large_datasets(job).items()
    return {name: files for name, files in large if appends(name) > job.settings.compact_after_appends}


def compact_records(job: Job) -> list[str]:
    """Rewrites the large datasets that have had many appends, sorted by point, and lists them."""
    due = _datasets_to_compact(job)
    # Read from the files, since a row filter or a skipped file would not show in the count of Delta's log.
    if due and Promises(job.journal, RECORDS.name).broken(job.store.count_by_attempt(RECORDS)):
        raise DamagedLake("This job cannot read all rows of records, so no file is replaced. Run `verify`.")
    for name, files in due.items():
        step("Compacting %s", name)
        key = dict.fromkeys(["metering_point_id", *DATASETS[name].key])
        job.store.rewrite(RECORDS, f"dataset = '{name}'", methodcaller("repartitionByRange", files, *key))
    return list(due)


def _are_files_to_merge(job: Job, merged_at: int) -> bool:
    return job.journal.number - merged_at > 4 * job.settings.compact_after_appends


def merge_small_files(job: Job, merged_at: int) -> int:
    """Merges the files that every job adds, once there are many. Gives the journal number at which it last did."""
    if not _are_files_to_merge(job, merged_at):
        return merged_at
    step("Merging small files")
    for name, entries in renewing_entries(job.journal).items():
        if name in job.journal.tables:
            job.store.delete_attempts(all_tables()[name], job.journal.outdated(entries))
    large = ", ".join(map(repr, _large_datasets(job)))
    for table in (JOURNAL, RECORDS, QUARANTINE, FINDINGS, EXPECTATION_RESULTS, INBOX_FILES, OWED, EXCERPTS):
        if table is JOURNAL or table.name in job.journal.tables:
            only_small = f" WHERE dataset NOT IN ({large})" if table is RECORDS and large else ""
            job.store.execute(table, f"OPTIMIZE {{table}}{only_small}")
    return job.journal.number


def _is_time_to_vacuum(job: Job, vacuumed_at: Instant) -> bool:
    return job.now - vacuumed_at > _WEEK


def vacuum(job: Job, vacuumed_at: Instant) -> Instant:
    """Lets Delta drop, once a week, the files that no reader can need any more. Gives when it last did."""
    if not _is_time_to_vacuum(job, vacuumed_at):
        return vacuumed_at
    step("Vacuuming")
    for table in filter(job.store.exists, all_tables().values()):  # also those that only dead jobs wrote
        job.store.execute(table, "VACUUM {table}")
    return job.now
