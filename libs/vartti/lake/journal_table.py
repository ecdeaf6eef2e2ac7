"""Reads and appends the journal's own Delta table, and refuses one that has lost entries."""

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from pyspark.errors import PySparkException
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, some_of
from vartti.common.release import LAKE_FORMAT, VERSION
from vartti.lake.entries import Entry
from vartti.lake.failures import RESTORE_ADVICE, DamagedLake
from vartti.lake.journal import Journal
from vartti.lake.store import Store
from vartti.lake.tables import data_tables
from vartti.lake.tables.inputs import JOURNAL
from vartti.spark.frames import frame_of, in_parallel

_WRITER = "vartti-journal"


def open_journal(store: Store, known: Journal | None = None) -> Journal:
    """Reads the journal, or the rest of one that this command has read before. It is empty only without a lake."""
    _refuse_a_session_that_hides_losses(store)
    taken = store.last_transaction(JOURNAL, _WRITER)  # first, so that a job running meanwhile is not taken for a loss
    journal = read_journal(store, known or Journal())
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


def read_journal(store: Store, known: Journal) -> Journal:
    """Adds the entries that have come since the known ones."""
    stored = store.read_if_present(JOURNAL)
    if stored is None:
        return known
    rows = stored.where(f"number > {known.number}").withColumn("at", F.unix_micros("at")).toArrow().sort_by("number")
    columns = {name: rows[name].to_pylist() for name in Entry._fields}
    if (newest_format := max(columns["format"], default=0)) > LAKE_FORMAT:
        raise Refusal(
            f"The lake {store.location} has format {newest_format}, and Vartti {VERSION} knows formats up to "
            f"{LAKE_FORMAT}. Upgrade Vartti."
        )
    if columns["number"] != list(range(known.number + 1, known.number + 1 + len(rows))):
        raise DamagedLake(f"The journal of {store.location} has a gap or a number twice. {RESTORE_ADVICE}")
    columns["details"] = json.loads(f"[{','.join(columns['details'])}]")  # in one call, which shares the keys' strings
    return known.followed_by(list(map(Entry._make, zip(*columns.values(), strict=True))))


def append_entries(store: Store, known: Journal, entries: Sequence[Entry]) -> Journal:
    """Tries to take the entries' numbers in one commit, and gives the journal that shows who got them.

    Delta lets one writer have the first of the numbers, and skips the others in silence.
    """
    rows, first = frame_of(store.spark, JOURNAL, [entry.to_row() for entry in entries]).coalesce(1), entries[0].number
    store.append(JOURNAL, rows, {"txnAppId": _WRITER, "txnVersion": str(first)})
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
