"""Holds the stored tables against the journal, so that no command works on one that has lost rows."""

import threading
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import NamedTuple

from vartti.common.errors import counted
from vartti.common.summary import Summary, step, text_table
from vartti.lake.failures import RESTORE_ADVICE, DamagedLake, refusals_unwrapped
from vartti.lake.folds import wrong_folds
from vartti.lake.journal import Journal
from vartti.lake.opening import Counts
from vartti.lake.promises import Promises
from vartti.lake.store import Store
from vartti.lake.tables import data_tables
from vartti.lake.tables.table import Table
from vartti.market.calendar import month_of
from vartti.spark.frames import in_parallel

_MOST_NAMED = 10


class Count(NamedTuple):
    """What counting a whole table showed."""

    rows: int
    """Those that the journal vouches for."""
    strays: dict[int, int]
    """Rows by attempt, of jobs that the journal does not know."""
    loss: str | None


class Audit:
    """One job's checks. Each table is checked once, when the job first reads or writes it."""

    def __init__(
        self, store: Store, journal: Journal, read_newest_journal: Callable[[], Journal], at_opening: Counts
    ) -> None:
        self._at_opening = at_opening
        self._store, self.journal, self._read_newest_journal = store, journal, read_newest_journal
        self._counts: dict[str, Count] = {}
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def check(self, table: Table) -> dict[int, int]:
        """Refuses a table that is behind the journal, and gives its stray rows by attempt."""
        count = self._counted(table)
        if count.loss and not table.is_cache:
            raise DamagedLake(f"The lake {self._store.location} is damaged: {count.loss}. {RESTORE_ADVICE}")
        return count.strays

    def is_lost(self, cache: Table) -> bool:
        """Tells whether a cache is behind the journal, and so must not be read."""
        return cache.name in self.journal.tables and self._counted(cache).loss is not None

    def verify(self) -> Summary:
        """Counts every attempt's rows in every table, which opens every file. The journal must not be folded."""
        step("Counting the rows of every table")
        tables = data_tables()
        counts = dict(zip(tables, in_parallel(*(partial(self._count_files, table) for table in tables)), strict=True))
        losses = [f"{count.loss}." for table, count in counts.items() if count.loss and not table.is_cache]
        losses += [f"the journal's sum of {label} is not theirs." for label in wrong_folds(self.journal)]
        if losses:
            raise DamagedLake("\n  ".join([f"The lake {self._store.location} is damaged:", *losses, RESTORE_ADVICE]))
        rows = {table.name: count.rows for table, count in counts.items() if table.name in self.journal.tables}
        strays = sum(sum(count.strays.values()) for count in counts.values())
        warnings = [
            f"A cache is damaged: {count.loss}. No result rests on it. Delete that table, and `nightly` makes it anew."
            for count in counts.values()
            if count.loss
        ]
        if strays:
            warnings.append(
                f"The tables hold {counted(strays, 'row')} of jobs that the journal does not know, as after a backup "
                "made while they ran. They count for nothing, and `nightly` removes them."
            )
        if self.journal.kept_from:
            warnings.append(f"The values before {month_of(self.journal.kept_from)} have expired, and were not counted.")
        if old := sum("tables" in entry.details and entry.format == 1 for entry in self.journal.entries):
            warnings.append(
                f"{counted(old, 'entry', 'entries')} of format 1 recorded too little for an exact count. "
                "`vartti verify RUN` checks such a run's rows."
            )
        return Summary(
            f"The lake is whole: it holds the {counted(sum(rows.values()), 'row')} that its journal vouches for.",
            text_table(("table", "rows"), list(rows.items())),
            warnings,
            {"verified": True, "entries": self.journal.number, "rows": rows, "stray_rows": strays},
        )

    def _counted(self, table: Table) -> Count:
        with self._locks[table.name]:
            if table.name not in self._counts:
                self._counts[table.name] = self._count_for_a_job(table)
            return self._counts[table.name]

    def _count_for_a_job(self, table: Table) -> Count:
        if (rows := self._at_opening.by_attempt.get(table.name)) is not None:
            # They may be older or newer than the journal, so they can show only that all is well.
            promises = Promises(self.journal, table.name)
            if not promises.broken(rows) and not promises.strays(rows):
                return Count(0, {}, None)
        if table.is_cache:  # a lost file must not stop the job later
            return self._count_files(table)
        return Count(0, {}, None) if self._adds_up(table) else self._count(table)

    def _adds_up(self, table: Table) -> bool:
        """Tells, mostly from the counts in Delta's log, that the table is as promised. If not, `_count` decides."""
        promises = Promises(self.journal, table.name)
        if self._at_opening.totals.get(table.name) == promises.rows and not promises.undecided:
            return True
        total = self._store.count(table)  # anew, since it must fit the counts below
        if total is None:
            return table.name not in self.journal.tables
        if total == promises.rows and not promises.undecided:
            return True
        newest_first = map(promises.of, sorted(promises.closings, reverse=True))
        newest = list(islice((promise for promise in newest_first if promise.rows), 1))
        attempts = [attempt for promise in newest for attempt in promise.entry.attempts]
        some = self._store.count_by_attempt(table, [*attempts, *promises.undecided], after=self.journal.number)
        vouched = total - sum(rows for attempt, rows in some.items() if attempt not in attempts)
        beyond = {attempt: rows for attempt, rows in some.items() if attempt > self.journal.number}
        return (
            (vouched == promises.rows if promises.exact else vouched >= promises.rows)
            and all(promise.is_kept_by(some) for promise in newest)
            and not (beyond and Promises(self._read_newest_journal(), table.name).strays(beyond))
        )

    def _count(self, table: Table) -> Count:
        if self._store.read_if_present(table) is None:
            return Count(0, {}, f"the table {table.name} is gone" if table.name in self.journal.tables else None)
        rows = self._store.count_by_attempt(table)
        # Other jobs may have come and gone meanwhile, so only what both journals promise is asked for.
        promises, newest = Promises(self.journal, table.name), Promises(self._read_newest_journal(), table.name)
        promises.closings = {key: entry for key, entry in promises.closings.items() if key in newest.closings}
        promises.expired, promises.is_expiring = newest.expired, promises.is_expiring or newest.is_expiring
        broken = promises.broken(rows)
        more = f"; and {len(broken) - _MOST_NAMED:,} more" if len(broken) > _MOST_NAMED else ""
        loss = f"the table {table.name} has {'; '.join(broken[:_MOST_NAMED])}{more}" if broken else None
        return Count(
            sum(promises.of(attempt).rows_in(rows) for attempt in promises.closings), newest.strays(rows), loss
        )

    def _count_files(self, table: Table) -> Count:
        """Reports a file that cannot be read as a loss, so that the other tables are counted all the same."""
        try:
            with refusals_unwrapped():
                return self._count(table)
        except DamagedLake as damage:
            return Count(0, {}, f"the table {table.name} cannot be read. {damage.cause}")
