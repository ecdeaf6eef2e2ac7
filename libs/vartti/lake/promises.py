"""What the journal promises that a table holds, and which of a table's rows it knows nothing of. Plain Python."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from vartti.common.errors import counted
from vartti.lake.entries import Entry, Load, Run
from vartti.lake.journal import Journal
from vartti.lake.tables.billing import DUE_BILLS
from vartti.lake.tables.inputs import EXCERPTS, FINDINGS
from vartti.lake.tables.settlement import OWED
from vartti.lake.tables.validation import VALIDATION


class Promise(NamedTuple):
    """The rows that one closed attempt, or a fold of them, has in one table."""

    entry: Entry
    rows: int
    exact: bool
    """An entry of format 1 tells only the least that there must be."""

    def rows_in(self, rows_by_attempt: Mapping[int, int]) -> int:
        return sum(rows_by_attempt.get(attempt, 0) for attempt in self.entry.attempts)

    def is_kept_by(self, rows_by_attempt: Mapping[int, int]) -> bool:
        rows = self.rows_in(rows_by_attempt)
        return rows == self.rows if self.exact else rows >= self.rows

    def told(self, rows: int) -> str:
        promised = f"{self.rows:,}" if self.exact else f"at least {self.rows:,}"
        return f"{counted(rows, 'row')} of {self.entry.label}, which wrote {promised}"


def renewing_entries(journal: Journal) -> dict[str, list[Entry]]:
    """Gives, by table, the entries that each write their rows anew. Tidying deletes all but the last one's."""
    nights = journal.of_kind("nightly")
    return {FINDINGS.name: nights, DUE_BILLS.name: nights, VALIDATION.name: journal.validations}


class Promises:
    """What the journal says that one table holds, attempt by attempt."""

    def __init__(self, journal: Journal, table: str) -> None:
        nights = journal.of_kind("nightly")
        renewed = renewing_entries(journal).get(table, [])
        if renewed:
            nights = renewed[-1:]
        elif table == OWED.name:
            nights = [night.entry for night in journal.accruing_nights]
        made = (*journal.of_kind("load", "inbox", "publication"), *(draft.entry for draft in journal.drafts))
        self._table, deleted_up_to = table, journal.excerpts_after if table == EXCERPTS.name else 0
        self.closings = {
            entry.attempt: entry
            for entry in (*made, *nights)
            if entry.attempt is not None and table in entry.details.get("tables", ()) and entry.number > deleted_up_to
        }
        """The entry that closed each attempt with rows in the table. A fold is under its last attempt."""
        self.undecided = journal.uncounted_attempts - journal.removed_attempts
        """Attempts that may have any number of rows: running and dead jobs, and what awaits deleting."""
        self.undecided |= journal.outdated(renewed)
        self.expired: Counter[int] = Counter()
        """The rows that `expire` has dropped, by attempt."""
        for entry in journal.of_kind("expiry"):
            self.expired.update({int(key): n for key, n in entry.details["expired_rows"].get(table, {}).items()})
        self.is_expiring = bool(self.expired and journal.since_the_last_night("expiry"))
        """Whether they may still be there."""
        each = list(map(self.of, self.closings))
        self.rows, self.exact = sum(promise.rows for promise in each), all(promise.exact for promise in each)

    def of(self, attempt: int) -> Promise:
        entry = self.closings[attempt]
        expired = sum(self.expired[attempt] for attempt in entry.attempts) if self.expired else 0
        exact = _is_exact(entry) and not (expired and self.is_expiring)
        return Promise(entry, max(_rows(entry, self._table) - expired, 0), exact)

    def broken(self, rows_by_attempt: Mapping[int, int]) -> list[str]:
        """Describes each promise that a whole table's counts do not keep, newest first."""
        return [
            promise.told(promise.rows_in(rows_by_attempt))
            for attempt in sorted(self.closings, reverse=True)
            if not (promise := self.of(attempt)).is_kept_by(rows_by_attempt)
        ]

    def strays(self, rows_by_attempt: Mapping[int, int]) -> dict[int, int]:
        """Picks the counts of jobs that the journal does not know, as a backup made while one ran has them."""
        known = self.undecided.union(*(entry.attempts for entry in self.closings.values()))
        return {attempt: rows for attempt, rows in rows_by_attempt.items() if attempt not in known}


def _is_exact(entry: Entry) -> bool:
    return "stored_rows" in entry.details


def _rows(entry: Entry, table: str) -> int:
    rows: Mapping[str, int] = entry.details["stored_rows"] if _is_exact(entry) else _least_rows_in_format_1(entry)
    return rows.get(table, 0)


def _least_rows_in_format_1(entry: Entry) -> dict[str, int]:
    """Infers each table's least number of rows from the other counts in an entry of format 1."""
    if entry.kind == "nightly":
        return {}
    if entry.kind == "load":
        load = Load.of(entry)
        return {
            "versions": sum(partition.versions for partition in load.written),
            "records": 1,  # its list of files; repeated rows were counted, but not stored
            "quarantine": min(load.quarantined, 1),
            "expectation_results": 1,
        }
    run: Run = Run.of(entry)
    numbered = max(sum(run.documents.values()), 1)
    return {
        "postings": len(run.scope.posted_areas) if run.kind == "settlement" else 0,
        **dict.fromkeys(("settlement_sums", "bills", "corrections"), numbered),
        **dict.fromkeys(("findings", "expectation_results"), 1),
    }
