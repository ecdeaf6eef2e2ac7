"""A job's dealings with the journal: read it once, start an attempt, write rows under it, and close it."""

import getpass
import json
import os
import threading
from collections.abc import Callable, Mapping
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.lake.frames import frame_of, rows_of
from vartti.lake.journal import Entry, Journal, Kind
from vartti.lake.store import Store
from vartti.lake.tables.inputs import JOURNAL
from vartti.lake.tables.table import Table
from vartti.lake.viewpoint import Viewpoint
from vartti.market import calendar
from vartti.market.conf import Conf
from vartti.market.errors import Refusal
from vartti.market.release import LAKE_FORMAT, VERSION

Details = Callable[[Journal], Mapping[str, Any]]
"""Gives an entry's details for the journal that it is to follow, or refuses. Called again after each lost race."""

_MOST_RACES = 100


def read_journal(store: Store, known: Journal | None = None) -> Journal:
    known = known or Journal()
    stored = store.read_if_present(JOURNAL)
    if stored is None:
        return known
    rows = rows_of(stored.where(f"number > {known.number}"))
    if (newest_format := max((row["format"] for row in rows), default=0)) > LAKE_FORMAT:
        raise Refusal(
            f"The lake {store.location} has format {newest_format}, and Vartti {VERSION} knows formats up to "
            f"{LAKE_FORMAT}. Upgrade Vartti."
        )
    entries = [
        Entry(**{**row, "at": calendar.from_datetime(row["at"]), "details": json.loads(row["details"])}) for row in rows
    ]
    journal = Journal([*known.entries, *entries])
    if [entry.number for entry in journal.entries] != list(range(1, journal.number + 1)):
        raise Refusal(f"The journal of {store.location} has a gap or a number twice. Restore the lake from a backup.")
    return journal


def no_lake(store: Store) -> Refusal:
    return Refusal(f"There is no lake at {store.location}. Check --lake, or start one with `vartti ingest`.")


class Job:
    """One command's work on a lake. `view` is the one state of the lake that it sees, from start to end."""

    def __init__(self, store: Store, conf: Conf) -> None:
        self.store, self.spark, self.conf = store, store.spark, conf
        self.parameters, self.settings = conf.parameters, conf.settings
        self.now = calendar.now()
        self.journal = read_journal(store)
        self.view = Viewpoint(store, self.journal)
        self._newest = self.journal
        self._attempt: int | None = None
        self._starting = threading.Lock()
        self._tables: set[str] = set()
        self._check_closing_rule(self.journal)

    @property
    def attempt(self) -> int:
        """The number under which this job writes. The first use journals the start."""
        with self._starting:
            if self._attempt is None:
                first = {"closing_rule": self.parameters.balance_open_days.to_rows()}
                self._attempt = self.record("start", lambda journal: {} if journal.entries else first).number
            return self._attempt

    def write(self, table: Table, frame: DataFrame) -> None:
        """The rows count for nothing until `close`."""
        self.store.append(table, frame.withColumn("attempt", F.lit(self.attempt)))
        self._tables.add(table.name)

    def written(self, table: Table) -> DataFrame:
        """What this job has written to a table so far."""
        if table.name not in self._tables:
            return frame_of(self.spark, table, [])
        return self.store.read(table).where(F.col("attempt") == self.attempt)

    def close(self, kind: Kind, details: Details, name: str | None = None) -> Entry:
        """Makes all that the job wrote count, at once."""

        def closing(journal: Journal) -> Mapping[str, Any]:
            if self.attempt in journal.abandoned:
                raise Refusal(
                    "This job took so long that `nightly` gave it up, so nothing of it counts. Run it again, and "
                    "raise abandon_after_hours if it needs that long."
                )
            return {**details(journal), "tables": sorted(self._tables)}

        return self.record(kind, closing, attempt=self.attempt, name=name)

    def record(self, kind: Kind, details: Details, attempt: int | None = None, name: str | None = None) -> Entry:
        """Takes the journal's next number. Delta lets one writer have it, and skips the others in silence."""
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
                name,
                content,
            )
            row = frame_of(self.spark, JOURNAL, [entry.to_row()]).coalesce(1)
            self.store.append(JOURNAL, row, {"txnAppId": "vartti-journal", "txnVersion": str(number)})
            self._newest = read_journal(self.store, self._newest)
            if (stored := self._newest.entries[number - 1]).details["token"] == content["token"]:
                return stored
        raise Refusal("Other jobs keep writing to the journal. Run this again after them.")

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
