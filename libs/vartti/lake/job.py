"""One command's work on a lake: read the journal once, start an attempt, write rows under it, and close it."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.release import LAKE_FORMAT, code_hash
from vartti.common.summary import progress
from vartti.config.load import Conf
from vartti.lake.audit import Audit
from vartti.lake.entries import Entry, Kind, Run
from vartti.lake.journal import Journal
from vartti.lake.journal_table import append_entries, open_journal, read_journal
from vartti.lake.opening import NOTHING, Needs, Opening
from vartti.lake.reference import Reference
from vartti.lake.store import Store
from vartti.lake.tables import data_tables
from vartti.lake.tables.table import Table
from vartti.lake.viewpoint import Viewpoint
from vartti.market import calendar
from vartti.market.calendar import Day
from vartti.rules.revisions import RULES_REVISION
from vartti.spark.frames import frame_of, in_parallel

Details = Callable[[Journal], Mapping[str, Any]]
"""Gives an entry's details for the journal that it is to follow, or refuses. Called again after each lost race."""
Name = str | Callable[[Journal], str] | None
"""An entry's name, or a function that picks it in the same way."""

_MOST_RACES = 100


class _Content(NamedTuple):
    """An entry that has no number yet."""

    attempt: int | None
    name: Name
    details: Mapping[str, Any]


def no_lake(store: Store) -> Refusal:
    return Refusal(f"There is no lake at {store.location}. Check --lake, or start one with `vartti ingest`.")


class Job:
    """One command's work on a lake. `viewpoint` is the one state of the lake that it sees, from start to end."""

    def __init__(
        self, store: Store, conf: Conf, known: Journal | None = None, *, fold: bool = True, needs: Needs = NOTHING
    ) -> None:
        self.store, self.spark, self.conf = store, store.spark, conf
        self.parameters, self.settings, self.revision = conf.parameters, conf.settings, RULES_REVISION
        self.now, self.code_hash = calendar.now(), code_hash()  # early, in case the files are upgraded meanwhile
        opening = Opening(store, needs)
        self.journal = self._newest = open_journal(store, known, fold, opening.fetch_with)
        self.audit = Audit(store, self.journal, partial(read_journal, store, self.journal), opening.counts)
        self.viewpoint = Viewpoint(store, self.audit, Reference(store, self.audit, opening.reference), self.journal)
        self.warnings: list[str] = []
        """What it did to the lake unasked."""
        self.attempts: list[int] = []
        self._own_tables: Collection[Table] = ()
        self._stored_rows: dict[str, Counter[int]] = {}
        self._check_closing_rule(self.journal)

    def next(self) -> "Job":
        """Gives a job that sees the lake as it is now. It reads only the entries that this one has not."""
        return Job(self.store, self.conf, self._newest)

    def unfolded(self) -> "Job":
        """Gives a job that has every load's own entry."""
        return Job(self.store, self.conf, fold=False) if self.journal.folds else self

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

    def refuse_if_expired(self, day: Day, what: str) -> None:
        if day < (kept_from := self.viewpoint.kept_from):
            raise Refusal(f"{what} cannot be worked on: the values before {calendar.month_of(kept_from)} have expired.")

    def check(self, *tables: Table) -> bool:
        """Refuses if any of some tables is behind the journal. Tells whether any has stray rows."""
        return bool(tables) and any(in_parallel(*(partial(self.audit.check, table) for table in tables)))

    def start(self, *tables: Table, attempts: int = 1) -> None:
        """Journals the job's start, once, after checking every table that it may write to.

        A job that makes several loads takes an attempt for each.
        """
        if self.attempts:
            return
        if self.check(*tables):
            self._remove_stray_rows()
        first = {"closing_rule": self.parameters.balance_open_days.to_rows()}

        def starts(journal: Journal) -> list[_Content]:
            numbers = range(journal.number + 1, journal.number + 1 + attempts)
            return [_Content(number, None, first if number == 1 else {}) for number in numbers]

        while not self.attempts or self._newest.abandoned.intersection(self.attempts):
            self.attempts = [entry.number for entry in self._record_all("start", starts)]
        self._own_tables = tables

    @property
    def attempt(self) -> int:
        """The number under which this job writes."""
        assert self.attempts, "the job has not started"
        return self.attempts[0]

    @property
    def stored(self) -> dict[str, Any]:
        """What the closing entry records of the job's rows, so that a loss of them is noticed."""
        return self._stored_by(self.attempt)

    def write(self, table: Table, frame: DataFrame, nth_attempt: str = "0") -> None:
        """Appends rows, which count for nothing until `close`. `nth_attempt` is SQL for which attempt a row is of."""
        logged = self._append(table, frame.withColumn("attempt", F.expr(f"{self.attempt}L + {nth_attempt}")))
        if logged is not None and len(self.attempts) == 1:
            self._stored_rows.setdefault(table.name, Counter())[self.attempt] += logged
        else:
            self._stored_rows[table.name] = Counter(self.store.count_by_attempt(table, self.attempts))

    def write_rows(self, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
        """Appends the few rows that the driver has, if there are any. One may name its `attempt`."""
        if rows:
            rows = [{"attempt": self.attempt, **row} for row in rows]
            self._append(table, frame_of(self.spark, table, rows).coalesce(1))
            self._stored_rows.setdefault(table.name, Counter()).update(row["attempt"] for row in rows)

    def written(self, table: Table) -> DataFrame:
        """Reads what this job has written to a table so far."""
        if table.name not in self._stored_rows:
            return frame_of(self.spark, table, [])
        return self.store.read(table).where(F.col("attempt") == self.attempt)

    def close(self, kind: Kind, details: Details, name: Name = None) -> Entry:
        """Makes all that the job wrote count, at once."""
        return self.close_each(kind, lambda journal: [details(journal)], name)[0]

    def close_each(
        self, kind: Kind, details: Callable[[Journal], Sequence[Mapping[str, Any]]], name: Name = None
    ) -> list[Entry]:
        """Makes the rows of all the job's attempts count, with an entry for each attempt in one commit."""

        def closings(journal: Journal) -> list[_Content]:
            if journal.abandoned.intersection(self.attempts):
                raise Refusal(
                    "This job took so long that `nightly` gave it up, so nothing of it counts. Run it again, and "
                    "raise abandon_after_hours if it needs that long."
                )
            each = zip(self.attempts, details(journal), strict=True)
            return [_Content(attempt, name, {**details, **self._stored_by(attempt)}) for attempt, details in each]

        return self._record_all(kind, closings)

    def record(self, kind: Kind, details: Details, attempt: int | None = None, name: Name = None) -> Entry:
        """Journals one entry."""
        return self._record_all(kind, lambda journal: [_Content(attempt, name, details(journal))])[0]

    def _record_all(self, kind: Kind, contents: Callable[[Journal], Sequence[_Content]]) -> list[Entry]:
        """Takes the journal's next numbers, trying again after each job that gets there first."""
        self.store.refuse_unless_commits_are_atomic(self.settings)
        for _ in range(_MOST_RACES):
            known = self._newest
            self._check_closing_rule(known)
            # The token tells our entry from another job's that is otherwise the same.
            token, at, by = os.urandom(8).hex(), calendar.now(), self.store.user
            entries = [
                Entry(
                    number,
                    kind,
                    at,
                    by,
                    LAKE_FORMAT,
                    attempt,
                    name(known) if callable(name) else name,
                    {**details, "token": token},
                )
                for number, (attempt, name, details) in enumerate(contents(known), known.number + 1)
            ]
            self._newest = append_entries(self.store, known, entries)
            if (stored := self._newest.after(known.number)[: len(entries)])[0].details["token"] == token:
                return stored
        raise Refusal("Other jobs keep writing to the journal. Run this again after them.")

    def _stored_by(self, attempt: int) -> dict[str, Any]:
        rows = {table: by_attempt[attempt] for table, by_attempt in self._stored_rows.items()}
        return {"tables": sorted(rows), "stored_rows": rows}

    def _append(self, table: Table, frame: DataFrame) -> int | None:
        assert table in self._own_tables, f"the job was not started for {table.name}"
        return self.store.append(table, frame)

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
