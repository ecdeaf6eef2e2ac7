"""Reading the lake as it was at one journal number."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from operator import attrgetter
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import Shape, is_a
from vartti.lake.audit import Audit
from vartti.lake.entries import Load, Run
from vartti.lake.journal import Journal
from vartti.lake.loads import Loads
from vartti.lake.reference import Reference
from vartti.lake.sql import expand
from vartti.lake.store import Store
from vartti.lake.tables.inputs import FILES, JOURNAL, RECORDS, VERSIONS
from vartti.lake.tables.table import Table
from vartti.market.calendar import HOUR, Day, Instant, Span, midnight, month_of
from vartti.market.datasets import PARTIES, PRICES, SUCCESSIONS, Dataset
from vartti.rules.arrays.arrow import integers, plain_rows
from vartti.rules.history.precedence import precedence_of, rank_sql
from vartti.rules.history.prices import Prices
from vartti.rules.history.successions import Successions
from vartti.spark.frames import among, empty_sql, frame_of, instant_lit, looked_up, rows_of, within


class Viewpoint:
    """The lake as one journal has it. It reads the rows of some loads: by default, those that count."""

    def __init__(
        self, store: Store, audit: Audit, reference: Reference, journal: Journal, loads: Iterable[Load] | None = None
    ) -> None:
        self._reference = reference
        self.store, self.spark, self.journal, self._audit = store, store.spark, journal, audit
        self.loads = journal.loads if loads is None else Loads(loads)
        self._successions: dict[frozenset[int], Successions] = {}

    def of(self, journal: Journal, loads: Iterable[Load] | None = None) -> "Viewpoint":
        """Gives the same lake as another journal has it, or with only some loads."""
        return Viewpoint(self.store, self._audit, self._reference, journal, loads)

    def at(self, number: int) -> "Viewpoint":
        """Gives the lake as it was at an earlier journal number."""
        return self.of(self.journal.up_to(number))

    def with_loads(self, more: Iterable[Load]) -> "Viewpoint":
        """Gives the same lake with some voided loads as well, for work that compares two states."""
        added = {load.load: load for load in more if load.entry.attempt not in self.load_numbers}.values()
        return self.of(self.journal, sorted([*self.loads, *added], key=attrgetter("load"))) if added else self

    @property
    def load_numbers(self) -> dict[int, int]:
        return self.loads.numbers

    @property
    def voided_attempts(self) -> set[int]:
        """The attempts of the voided loads that `with_loads` has brought into this viewpoint."""
        return self.load_numbers.keys() - self.journal.loads.numbers.keys()

    @property
    def kept_from(self) -> Day:
        """The first day that has not expired by now. Expired values are gone from an earlier viewpoint too."""
        return self._audit.journal.kept_from

    def has(self, *datasets: Shape) -> bool:
        return self.loads.has(*datasets)

    def table(self, table: Table) -> DataFrame:
        """Reads every attempt's rows. A table that no finished job has written is empty."""
        return self._checked(table) if table.name in self.journal.tables else frame_of(self.spark, table, [])

    def sql(self, query: str) -> DataFrame:
        """Runs a query with the placeholders of `lake/sql.py`, as of this journal whatever is committed later."""
        return self.spark.sql(self.expanded(query))

    def expanded(self, sql: str) -> str:
        return expand(sql, cache(self._table_sql))

    def _table_sql(self, table: Table) -> str:
        if table is JOURNAL and self.journal.entries:
            return f"(SELECT * FROM {self.store.address(table)} WHERE number <= {self.journal.number})"
        if table.name not in self.journal.tables:
            return f"({empty_sql(table)})"
        self._audit.check(table)
        return self.store.rows_sql(table)

    def _checked(self, table: Table) -> DataFrame:
        self._audit.check(table)
        return self.store.read(table)

    def loaded(self, table: Table) -> DataFrame:
        """Reads the rows that its loads wrote."""
        return self.table(table).where(self._is_loaded)

    def results(self, table: Table, runs: Iterable[Run]) -> DataFrame:
        """Reads the rows of some runs or drafts, even of one that is not yet closed."""
        attempts = [run.attempt for run in runs if table.name in run.tables]
        return self._checked(table).where(among(attempts)) if attempts else frame_of(self.spark, table, [])

    def versions(self, days: Sequence[Span] | None = None, late: bool | None = None) -> DataFrame:
        """Reads the versions of meter values. It opens only the partitions that can hold the days."""
        versions = self.loaded(VERSIONS)
        if late is not None:
            versions = versions.where(F.col("late") == late)
        if days is None:
            return versions
        months = [m for m in self.loads.months if any(month_of(first) <= m <= month_of(last) for first, last in days)]
        return versions.where(F.col("month").isin(months) & within(days))

    def records(self, *datasets: Shape) -> DataFrame:
        """Reads every row of the datasets, old and cancelled ones too, with the `load` that it came in."""
        names = dict.fromkeys(name for dataset in datasets for name in dataset.names)
        # Most loads have only values, and Spark plans the quicker the fewer it is told of.
        loads = (load for load in self.loads if load.has(*datasets))
        relevant = self if FILES in datasets else self.of(self.journal, loads)
        rows = relevant.loaded(RECORDS).where(is_a(*datasets))
        return rows.select("dataset", "attempt", relevant.load_number.alias("load"), "stated_at", "sent_by", *names)

    @cached_property
    def load_number(self) -> Column:
        """The load of a row's `attempt`."""
        return looked_up(self.load_numbers)

    @cached_property
    def _is_loaded(self) -> Column:
        return among(self.load_numbers)

    def current(self, dataset: Dataset, as_of: Instant | None = None, *, with_stated_at: bool = False) -> DataFrame:
        """Reads each key's newest row, unless it is cancelled. `as_of` applies to master data."""
        rows = self.records(dataset)
        if as_of is not None and dataset.family == "master":
            rows = rows.where(F.col("registered_at") < instant_lit(as_of))
        # Dealt out first, or Spark sorts on both sides of the shuffle. Windows over an entity's periods then need none.
        rows = rows.repartition(dataset.key[0])
        ranked = rows.withColumn("rank", F.expr(rank_sql(precedence_of(dataset), dataset.key)))
        return ranked.where("rank = 1 AND NOT cancelled").select(
            *dataset.names, "load", *["stated_at"] * with_stated_at
        )

    def reference(self, dataset: Dataset) -> pa.Table:
        """Gives every row of one of the `SMALL_DATASETS`, with its `attempt` and `load`, in the order of loading."""
        return self._reference.rows(dataset, self.loads)

    def collect_current(self, *datasets: Dataset) -> dict[str, list[dict[str, Any]]]:
        """Gives the current rows of some of the `SMALL_DATASETS`, by dataset."""
        current = {}
        for dataset in datasets:
            rows = plain_rows(self.reference(dataset).drop_columns("attempt"))
            newest = {tuple(row[name] for name in dataset.key): row for row in rows}
            current[dataset.name] = [row for row in newest.values() if not row["cancelled"]]
        return current

    @cached_property
    def succession_rows(self) -> list[dict[str, Any]]:
        """Every row of `successions`, those of voided loads too."""
        return plain_rows(self._reference.rows(SUCCESSIONS, self.journal.all_loads))

    @cached_property
    def successions(self) -> Successions:
        return self.successions_of(self.load_numbers)

    def successions_of(self, load_numbers: Mapping[int, int]) -> Successions:
        """Gives the successions that some loads hold. Equal rows give one object, which kernels then share."""
        seen = frozenset(row["attempt"] for row in self.succession_rows if row["attempt"] in load_numbers)
        if seen not in self._successions:
            self._successions[seen] = Successions.of(self.succession_rows, load_numbers)
        return self._successions[seen]

    def party_names(self, party_ids: Iterable[str | None]) -> dict[str, str]:
        """Fetches some parties' names, by id. A party without a name is left out."""
        wanted = sorted({party_id for party_id in party_ids if party_id})
        if not wanted or not self.has(PARTIES):
            return {}
        named = self.current(PARTIES).where(F.col("party_id").isin(wanted) & F.col("name").isNotNull())
        return {row["party_id"]: row["name"] for row in rows_of(named.select("party_id", "name"))}

    def prices(self, days: Span | None = None) -> Prices:
        """Gives the spot prices: all of them, or those of some days."""
        rows = self.reference(PRICES)
        if days is not None:
            starts = integers(rows["start"])
            rows = rows.filter((starts > midnight(days[0]) - HOUR) & (starts < midnight(days[1] + 1)))
        return Prices.of(rows)
