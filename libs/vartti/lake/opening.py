"""Opens a lake in one query: the journal's entries, the counts of a command's tables, and small reference data."""

from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import is_a
from vartti.common.summary import progress
from vartti.lake.store import Store
from vartti.lake.tables import data_tables
from vartti.lake.tables.billing import BILLS, CORRECTIONS, DUE_BILLS
from vartti.lake.tables.checks import EXPECTATION_RESULTS
from vartti.lake.tables.inputs import EXCERPTS, FINDINGS, INBOX_FILES, QUARANTINE, RECORDS, VERSIONS
from vartti.lake.tables.settlement import OWED, POSTINGS, SETTLEMENT_SUMS
from vartti.lake.tables.table import Table
from vartti.lake.tables.validation import VALIDATION
from vartti.market import datasets
from vartti.spark.frames import union_all

SMALL_DATASETS = (
    *(datasets.PRICES, datasets.GRID_AREAS, datasets.BALANCE_RESPONSIBILITY, datasets.SUCCESSIONS),
    *(datasets.SALES_PRODUCTS, datasets.NETWORK_PRODUCTS, datasets.SENDERS),
)
"""Those that do not grow with the number of points."""
_COUNTED_BY_ATTEMPT = (FINDINGS, VALIDATION, DUE_BILLS, OWED, EXCERPTS)
"""Each night leaves outdated rows in these, so their totals tell nothing. A cache's files must be opened, too."""


class Needs(NamedTuple):
    """What a command is likely to read. Anything else costs a query of its own, when it is first read."""

    tables: tuple[Table, ...] = ()
    reference: bool = False


NOTHING = Needs()
_OF_ANY_WRITER = (RECORDS, VERSIONS, FINDINGS, EXPECTATION_RESULTS)
NEEDS_OF_COMMANDS = {
    "ingest": Needs((*_OF_ANY_WRITER, QUARANTINE)),
    "nightly": Needs(tuple(data_tables()), reference=True),
    "nightly --inbox": Needs((*_OF_ANY_WRITER, QUARANTINE), reference=True),  # the rest is counted after its loads
    "ingest --inbox": Needs((*_OF_ANY_WRITER, QUARANTINE, INBOX_FILES), reference=True),
    "status": Needs(tuple(data_tables()), reference=True),
    "validate": Needs((RECORDS, VERSIONS, VALIDATION), reference=True),
    "settle": Needs((*_OF_ANY_WRITER, POSTINGS, SETTLEMENT_SUMS, OWED), reference=True),
    "bill": Needs((*_OF_ANY_WRITER, BILLS), reference=True),
    "correct": Needs((*_OF_ANY_WRITER, BILLS, CORRECTIONS), reference=True),
    "explain": Needs((RECORDS, VERSIONS, POSTINGS), reference=True),
}


class Counts(NamedTuple):
    """Tables' rows, by the tables' names."""

    totals: dict[str, int]
    """From Delta's logs."""
    by_attempt: dict[str, dict[int, int]]
    """From the files."""


class Opening:
    """Lets what a command needs ride along with the first query of the journal."""

    def __init__(self, store: Store, needs: Needs) -> None:
        self._store, self._needs = store, needs
        self.counts = Counts({}, {})
        self.reference: pa.Table | None = None

    def fetch_with(self, entries: DataFrame) -> pa.Table:
        """Fetches the journal's entries, and keeps what came with them."""
        if self._needs != NOTHING:
            try:
                return self._fetch_all(entries)
            except Exception:  # a table that the command does read then names its own fault
                progress.debug("The lake could not be opened in one query", exc_info=True)
        return entries.toArrow()

    def _fetch_all(self, entries: DataFrame) -> pa.Table:
        logs = {table.name: self._store.log(table) for table in self._needs.tables if table not in _COUNTED_BY_ATTEMPT}
        states = {name: log.state() for name, log in logs.items()}
        known = {name: count for name, log in logs.items() if (count := log.known_count(states[name])) is not None}
        stored = {table: self._store.read_if_present(table) for table in self._needs.tables if table.name not in known}
        present = {table: rows for table, rows in stored.items() if rows is not None}
        by_attempt = {table.name: rows for table, rows in present.items() if table in _COUNTED_BY_ATTEMPT}
        totals = {table.name: rows for table, rows in present.items() if table.name not in by_attempt}
        # Only a bare count is taken from the log, and a subquery keeps it bare.
        columns = {name: rows.agg(F.count("*")).scalar() for name, rows in totals.items()}
        if by_attempt:
            columns["by_attempt"] = _rows_by_attempt(by_attempt)
        if self._needs.reference and (records := self._store.read_if_present(RECORDS)) is not None:
            columns["reference"] = small_datasets(records).selectExpr("struct(*)").scalar()
        along = self._store.spark.sql("SELECT current_user() AS user").withColumns(columns)

        rows = union_all([entries, along]).toArrow()
        came = rows.filter(rows["user"].is_valid())
        self._store.session_user = came["user"][0].as_py()
        self.counts.totals.update(known)
        for name in totals:
            logs[name].note_count(states[name], count := came[name][0].as_py())
            self.counts.totals[name] = count
        self.counts.by_attempt.update({name: {} for name in by_attempt})
        for count in came["by_attempt"][0].as_py() if by_attempt else ():
            self.counts.by_attempt[count["name"]][count["attempt"]] = count["count"]
        if "reference" in columns:
            self.reference = pa.Table.from_struct_array(came["reference"])
        return rows.filter(rows["user"].is_null()).select(entries.columns)


def small_datasets(records: DataFrame) -> DataFrame:
    """Gives one row with an array for each dataset. In a table, a price would have the others' columns too."""
    arrays = (
        f"collect_list(if({is_a(dataset)}, struct(attempt, `{'`, `'.join(dataset.names)}`), NULL)) AS {dataset.name}"
        for dataset in SMALL_DATASETS
    )
    return records.where(is_a(*SMALL_DATASETS)).coalesce(1).selectExpr(*arrays)


def _rows_by_attempt(tables: dict[str, DataFrame]) -> Column:
    attempts = union_all(rows.selectExpr(f"'{name}' AS name", "attempt") for name, rows in tables.items())
    return attempts.groupBy("name", "attempt").count().coalesce(1).selectExpr("collect_list(struct(*))").scalar()
