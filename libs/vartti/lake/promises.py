"""What the journal promises that a table holds, and which of a table's rows it knows nothing of. Plain Python."""

from collections.abc import Mapping
from typing import NamedTuple

from vartti.common.errors import counted
from vartti.lake.journal import Entry, Journal, Load, Run
from vartti.lake.tables.inputs import FINDINGS


class Promise(NamedTuple):
    """The rows that one closed attempt has in one table."""

    entry: Entry
    rows: int
    exact: bool
    """An entry of format 1 tells only the least that there must be."""

    def is_kept_by(self, rows: int) -> bool:
        return rows == self.rows if self.exact else rows >= self.rows

    def told(self, rows: int) -> str:
        promised = f"{self.rows:,}" if self.exact else f"at least {self.rows:,}"
        return f"{counted(rows, 'row')} of {self.entry.label}, which wrote {promised}"


class Promises:
    """What the journal says that one table holds, attempt by attempt."""

    def __init__(self, journal: Journal, table: str) -> None:
        nights = [night.entry for night in journal.nights]
        # `nightly` deletes earlier nights' findings, which nothing reads.
        outdated_nights = nights[:-1] if table == FINDINGS.name else []
        made = (*journal.all_loads, *journal.all_publications, *journal.drafts)
        closings = [*(one.entry for one in made), *nights[len(outdated_nights) :]]
        self.by_attempt = {
            entry.attempt: _promise(entry, table)
            for entry in closings
            if entry.attempt is not None and table in entry.tables
        }
        self.undecided = journal.uncounted_attempts - journal.removed_attempts
        """Attempts that may have any number of rows: running and dead jobs, and what awaits deleting."""
        self.undecided |= {night.attempt for night in outdated_nights if night.attempt is not None}
        self.rows = sum(promise.rows for promise in self.by_attempt.values())
        self.exact = all(promise.exact for promise in self.by_attempt.values())

    def broken(self, rows_by_attempt: Mapping[int, int]) -> list[str]:
        """Describes each promise that a whole table's counts do not keep, newest first."""
        return [
            promise.told(rows_by_attempt.get(attempt, 0))
            for attempt, promise in sorted(self.by_attempt.items(), reverse=True)
            if not promise.is_kept_by(rows_by_attempt.get(attempt, 0))
        ]

    def strays(self, rows_by_attempt: Mapping[int, int]) -> dict[int, int]:
        """Picks the counts of jobs that the journal does not know, as a backup made while one ran has them."""
        return {
            attempt: rows
            for attempt, rows in rows_by_attempt.items()
            if attempt not in self.by_attempt and attempt not in self.undecided
        }


def _promise(entry: Entry, table: str) -> Promise:
    if "stored_rows" in entry.details:
        return Promise(entry, entry.details["stored_rows"][table], exact=True)
    return Promise(entry, _least_rows_in_format_1(entry).get(table, 0), exact=False)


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
