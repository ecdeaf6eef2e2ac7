"""One command's work on a lake: read the journal once, start an attempt, write rows under it, and close it."""

import getpass
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.release import LAKE_FORMAT, RULES_REVISION, code_hash
from vartti.common.summary import progress
from vartti.config.load import Conf
from vartti.lake.audit import Audit
from vartti.lake.entries import Entry, Kind, Run
from vartti.lake.journal import Journal
from vartti.lake.journal_table import append_entry, open_journal, read_journal
from vartti.lake.store import Store
from vartti.lake.tables import data_tables
from vartti.lake.tables.table import Table
from vartti.lake.viewpoint import Viewpoint
from vartti.market import calendar
from vartti.spark.frames import frame_of, in_parallel

Details = Callable[[Journal], Mapping[str, Any]]
"""Gives an entry's details for the journal that it is to follow, or refuses. Called again after each lost race."""
Name = str | Callable[[Journal], str] | None
"""An entry's name, or a function that picks it in the same way."""

_MOST_RACES = 100


def no_lake(store: Store) -> Refusal:
    return Refusal(f"There is no lake at {store.location}. Check --lake, or start one with `vartti ingest`.")


class Job:
    """One command's work on a lake. `viewpoint` is the one state of the lake that it sees, from start to end."""

    def __init__(self, store: Store, conf: Conf, known: Journal | None = None) -> None:
        self.store, self.spark, self.conf = store, store.spark, conf
        self.parameters, self.settings, self.revision = conf.parameters, conf.settings, RULES_REVISION
        self.now, self.code_hash = calendar.now(), code_hash()  # early, in case the files are upgraded meanwhile
        self.journal = self._newest = open_journal(store, known)
        self.audit = Audit(store, self.journal, partial(read_journal, store, self.journal))
        self.viewpoint = Viewpoint(store, self.audit, self.journal)
        self.warnings: list[str] = []
        """What it did to the lake unasked."""
        self._attempt: int | None = None
        self._own_tables: Collection[Table] = ()
        self._stored_rows: dict[str, int] = {}
        self._check_closing_rule(self.journal)

    def next(self) -> "Job":
        """Gives a job that sees the lake as it is now. It reads only the entries that this one has not."""
        return Job(self.store, self.conf, self._newest)

    def as_seen_by(self, run: Run) -> "Job":
        """Gives a job for reading, with the loads, earlier runs, parameters and rules that a run had."""
        then = self.seeing(self.journal.up_to(run.viewpoint))
        then.revision, then.parameters = run.revision, self.conf.with_recorded(run.parameters).parameters
        return then

    def seeing(self, journal: Journal) -> "Job":
        """Gives a job for reading, which sees only some of this one's journal."""
        other = copy(self)
        other.journal, other.viewpoint = journal, self.viewpoint.of(journal)
        return other

    def start(self, *tables: Table) -> None:
        """Journals the start, once. The tables are all in which the job's closing could make rows count."""
        if self._attempt is not None:
            return
        if tables and any(in_parallel(*(partial(self.audit.check, table) for table in tables))):
            self._remove_stray_rows()
        first = {"closing_rule": self.parameters.balance_open_days.to_rows()}
        while self._attempt is None or self._attempt in self._newest.abandoned:
            self._attempt = self.record("start", lambda journal: {} if journal.entries else first).number
        self._own_tables = tables

    @property
    def attempt(self) -> int:
        """The number under which this job writes."""
        assert self._attempt is not None, "the job has not started"
        return self._attempt

    @property
    def stored(self) -> dict[str, Any]:
        """What the closing entry records of the job's rows, so that a loss of them is noticed."""
        return {"tables": sorted(self._stored_rows), "stored_rows": dict(self._stored_rows)}

    def write(self, table: Table, frame: DataFrame) -> None:
        """Appends rows, which count for nothing until `close`."""
        self._append(table, frame)
        self._stored_rows[table.name] = self.store.count_by_attempt(table, [self.attempt]).get(self.attempt, 0)

    def write_rows(self, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """Appends the few rows that the driver has, if there are any."""
        if rows:
            self._append(table, frame_of(self.spark, table, rows).coalesce(1))
            self._stored_rows[table.name] = self._stored_rows.get(table.name, 0) + len(rows)

    def written(self, table: Table) -> DataFrame:
        """Reads what this job has written to a table so far."""
        if table.name not in self._stored_rows:
            return frame_of(self.spark, table, [])
        return self.store.read(table).where(F.col("attempt") == self.attempt)

    def close(self, kind: Kind, details: Details, name: Name = None) -> Entry:
        """Makes all that the job wrote count, at once."""

        def closing(journal: Journal) -> Mapping[str, Any]:
            if self.attempt in journal.abandoned:
                raise Refusal(
                    "This job took so long that `nightly` gave it up, so nothing of it counts. Run it again, and "
                    "raise abandon_after_hours if it needs that long."
                )
            return {**details(journal), **self.stored}

        return self.record(kind, closing, attempt=self.attempt, name=name)

    def record(self, kind: Kind, details: Details, attempt: int | None = None, name: Name = None) -> Entry:
        """Takes the journal's next number, trying again after each job that gets there first."""
        for _ in range(_MOST_RACES):
            self._check_closing_rule(self._newest)
            number = self._newest.number + 1
            # The token tells our entry from another job's that is otherwise the same.
            content = {**details(self._newest), "token": os.urandom(8).hex()}
            entry = Entry(
                number,
                kind,
                calendar.now(),
                _user(),
                LAKE_FORMAT,
                number if kind == "start" else attempt,
                name(self._newest) if callable(name) else name,
                content,
            )
            self._newest = append_entry(self.store, self._newest, entry)
            if (stored := self._newest.entries[number - 1]).details["token"] == content["token"]:
                return stored
        raise Refusal("Other jobs keep writing to the journal. Run this again after them.")

    def _append(self, table: Table, frame: DataFrame) -> None:
        assert table in self._own_tables, f"the job was not started for {table.name}"
        self.store.append(table, frame.withColumn("attempt", F.lit(self.attempt)))

    def _remove_stray_rows(self) -> None:
        """Deletes the rows of jobs that the journal does not know, before a job takes their number and adopts them."""
        strays = {table: rows for table in data_tables() if (rows := self.audit.check(table))}
        attempts = {attempt for rows in strays.values() for attempt in rows}
        # Numbers that are still to come are given up first, so that no job's own rows can be deleted with them.
        self.record("abandonment", lambda journal: {"attempts": sorted(a for a in attempts if a > journal.number)})
        meanwhile = self._newest.of_kind("start", after=self.journal.number)
        taken = {entry.number for entry in meanwhile} - self._newest.abandoned
        for table, rows in strays.items():
            self.store.delete_attempts(table, rows.keys() - taken)
        self.warnings.append(
            f"Removed {counted(sum(sum(rows.values()) for rows in strays.values()), 'row')} from "
            f"{some_of(table.name for table in strays)}, of jobs that the journal does not know, as after a backup "
            "made while they ran. Run those jobs again."
        )
        progress.warning(self.warnings[-1])

    def _check_closing_rule(self, journal: Journal) -> None:
        # Stored rows are partitioned by whether they were late, so the rule can never change.
        ours = self.parameters.balance_open_days.to_rows()
        if journal.entries and (stored := journal.entries[0].details["closing_rule"]) != ours:
            raise Refusal(
                f"This lake was made with balance_open_days = {stored}, and the configuration says {ours}. "
                "Use the lake's value, or load the data into a new lake."
            )


def _user() -> str:
    try:
        return os.environ.get("VARTTI_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
