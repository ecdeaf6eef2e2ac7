"""Reads and appends the journal's own Delta table, and refuses one that has lost entries."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress
from operator import methodcaller

import numpy as np
import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, some_of
from vartti.common.release import LAKE_FORMAT, VERSION
from vartti.lake.delta_log import DeltaLog
from vartti.lake.entries import Entry, Load
from vartti.lake.failures import RESTORE_ADVICE, DamagedLake
from vartti.lake.folds import cut_by, numbers_in, recorded_folds
from vartti.lake.journal import Journal
from vartti.lake.store import Store
from vartti.lake.tables import data_tables
from vartti.lake.tables.inputs import JOURNAL
from vartti.spark.frames import among, frame_of, in_parallel

READ_WHOLE_UP_TO = 2000
"""A journal of fewer entries is read in one query, as it is."""
_WRITER = "vartti-journal"
Fetch = Callable[[DataFrame], pa.Table]
"""Runs the first query for entries, and may fetch other things with it."""
_alone: Fetch = methodcaller("toArrow")


def open_journal(store: Store, known: Journal | None = None, fold: bool = True, fetch: Fetch = _alone) -> Journal:
    """Reads the journal, or the rest of one that this command has read before. It is empty only without a lake."""
    _refuse_a_session_that_hides_losses(store)
    # First, so that a job running meanwhile is not taken for a loss.
    taken = DeltaLog(store.folder and store.folder / JOURNAL.name).last_transaction(_WRITER)
    journal = read_journal(store, known or Journal(), fold, fetch)
    if taken > journal.number:
        raise _rolled_back(store, journal, taken)
    if journal.entries:
        return journal
    tables = data_tables()
    exist = in_parallel(*(partial(store.exists, table) for table in tables))
    present = [table.name for table, exists in zip(tables, exist, strict=True) if exists]
    if present and not (journal := read_journal(store, journal)).entries:
        raise DamagedLake(
            f"The lake {store.location} is damaged: its journal is gone or empty, though it has {some_of(present)}. "
            f"Only the journal tells which rows count. {RESTORE_ADVICE} For a new lake, give an empty place."
        )
    if not present and store.is_in_default_file_system(JOURNAL) and not store.exists(JOURNAL):
        raise Refusal(
            f"The lake {store.location} is in the cluster's default file system, and not on this machine's disk. "
            f"Name it with its scheme, such as hdfs://{store.location} or dbfs:{store.location}."
        )
    return journal


def read_journal(store: Store, known: Journal, fold: bool = True, fetch: Fetch = _alone) -> Journal:
    """Adds the entries that have come since the known ones. In a first reading, folds stand for their loads."""
    stored = store.read_if_present(JOURNAL)
    if stored is None:
        return known
    if known.entries or not fold:
        return _extended(store, known, _fetch(store, stored, F.expr(f"number > {known.number}"), fetch))

    entries = _fetch(store, stored, F.expr(f"number <= {READ_WHOLE_UP_TO} OR kind NOT IN ('start', 'load')"), fetch)
    if entries and entries[-1].number >= READ_WHOLE_UP_TO:
        return _read_folded(store, stored, entries)
    _refuse_gaps(store, [entry.number for entry in entries], after=0)
    return Journal(entries)


def folded_loads(store: Store, journal: Journal, wanted: Column) -> list[Load]:
    """Fetches the loads inside a journal's folds whose own entries pass a test, with their names and batches."""
    if not journal.folds:
        return []
    folded = {attempt for fold in journal.folds for attempt in fold.attempts}
    entries = _fetch(store, store.read(JOURNAL), F.expr("kind = 'load'") & wanted)
    return [Load.of(entry) for entry in entries if entry.attempt in folded]


def _extended(store: Store, known: Journal, entries: Sequence[Entry]) -> Journal:
    """Adds the next entries, and opens the folds that they cut."""
    _refuse_gaps(store, [entry.number for entry in entries], after=known.number)
    journal = known.followed_by(entries)
    if cut := cut_by(entries, known.folds):
        places = {entry.number for entry in cut}
        kept = [entry for entry in journal.entries if entry.number not in places]
        return Journal([*kept, *_fetch(store, store.read(JOURNAL), among(numbers_in(cut), "number"))])
    return journal


def _read_folded(store: Store, stored: DataFrame, first: Sequence[Entry]) -> Journal:
    """Reads the entries of a long journal that are neither in `first` nor in one of its folds."""
    recorded, last = recorded_folds(first), first[-1].number
    places = {fold.number for fold in cut_by(first, recorded)}
    folds = [fold for fold in recorded if fold.number not in places]
    folded = np.array(numbers_in(folds), np.int64)
    # Of a job that has closed, the start tells nothing more.
    known = [number for entry in first for number in (entry.number, entry.attempt) if number]
    lacking = np.setdiff1d(np.arange(1, last + 1), np.concatenate([folded, known]))
    wanted = among(lacking, "number") | F.expr(f"number > {last}")
    # Counted, since the views read the entries that a fold stands for.
    rest, count = in_parallel(partial(_fetch, store, stored, wanted), stored.count)
    _refuse_gaps(store, [entry.number for entry in rest if entry.number > last], after=last)
    if [entry.number for entry in rest if entry.number <= last] != lacking.tolist() or count < last:
        raise _has_a_gap(store)
    is_folded = np.isin([entry.number for entry in first], folded)
    journal = Journal([*compress(first, ~is_folded), *folds, *(entry for entry in rest if entry.number <= last)])
    later = [entry for entry in rest if entry.number > last]
    return read_journal(store, journal) if cut_by(later, folds) else journal.followed_by(later)


def _fetch(store: Store, stored: DataFrame, wanted: Column, fetch: Fetch = _alone) -> list[Entry]:
    return _entries_in(store, fetch(stored.where(wanted).withColumn("at", F.unix_micros("at"))).sort_by("number"))


def _entries_in(store: Store, rows: pa.Table) -> list[Entry]:
    columns = {name: rows[name].to_pylist() for name in Entry._fields}
    if (newest_format := max(columns["format"], default=0)) > LAKE_FORMAT:
        raise Refusal(
            f"The lake {store.location} has format {newest_format}, and Vartti {VERSION} knows formats up to "
            f"{LAKE_FORMAT}. Upgrade Vartti."
        )
    columns["details"] = json.loads(f"[{','.join(columns['details'])}]")  # in one call, which shares the keys' strings
    return list(map(Entry._make, zip(*columns.values(), strict=True)))


def _refuse_gaps(store: Store, numbers: list[int], after: int) -> None:
    if numbers != list(range(after + 1, after + 1 + len(numbers))):
        raise _has_a_gap(store)


def _has_a_gap(store: Store) -> DamagedLake:
    return DamagedLake(f"The journal of {store.location} has a gap or a number twice. {RESTORE_ADVICE}")


def append_entries(store: Store, known: Journal, entries: Sequence[Entry]) -> Journal:
    """Tries to take the entries' numbers in one commit, and gives the journal that shows who got them.

    Delta lets one writer have the first of the numbers, and skips the others in silence.
    """
    rows, first = [entry.to_row() for entry in entries], entries[0].number
    frame = frame_of(store.spark, JOURNAL, rows).coalesce(1)
    if store.append(JOURNAL, frame, {"txnAppId": _WRITER, "txnVersion": str(first)}) == len(rows):
        return _extended(store, known, _entries_in(store, pa.Table.from_pylist(rows)))
    journal = read_journal(store, known)
    if journal.number < first:
        raise _rolled_back(store, journal, first)
    return journal


def _refuse_a_session_that_hides_losses(store: Store) -> None:
    for setting in ("spark.sql.files.ignoreMissingFiles", "spark.sql.files.ignoreCorruptFiles"):
        with suppress(PySparkException):  # serverless lets it be neither read nor set
            if str(store.spark.conf.get(setting)).lower() == "true":
                raise Refusal(f"This Spark session has {setting} on, so lost rows would go unnoticed. Turn it off.")


def _rolled_back(store: Store, journal: Journal, taken: int) -> DamagedLake:
    return DamagedLake(
        f"The journal of {store.location} ends at entry {journal.number}, though it has had entry {taken}: it has lost "
        "a commit, or was rolled back with RESTORE or DELETE. Going on could issue invoices and their numbers again. "
        "Undo that, or restore the whole lake from a backup. docs/operations.md also says how to go back on purpose."
    )
