"""Where a lake's Delta tables are, and the only code that reads or writes them."""

import os
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlparse

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from vartti.lake.frames import conform
from vartti.lake.tables.table import Table
from vartti.market.errors import Refusal, WrongCall

_CATALOG_SCHEMA = re.compile(r"[A-Za-z_][\w-]*\.\w[\w-]*", re.ASCII)
_ABSENT = (
    "PATH_NOT_FOUND",
    "TABLE_OR_VIEW_NOT_FOUND",
    "SCHEMA_NOT_FOUND",
    "DELTA_MISSING_DELTA_TABLE",
    "DELTA_PATH_DOES_NOT_EXIST",
    "DELTA_TABLE_NOT_FOUND",
)
_RACES = ("DELTA_CONCURRENT", "DELTA_PROTOCOL_CHANGED", "DELTA_METADATA_CHANGED", "TABLE_OR_VIEW_ALREADY_EXISTS")
_TRIES = 5
# Without deletion vectors or newer checkpoints, any Delta reader opens the tables.
_PROPERTIES = {"delta.enableDeletionVectors": "false", "delta.checkpointPolicy": "classic"}
_thread_locks: dict[Path, threading.Lock] = {}


def lost_a_race(error: Exception) -> bool:
    """By its text, since Connect and the classic session raise different classes."""
    return any(race in str(error) for race in _RACES)


class Store:
    """A folder, an object-store URI or `catalog.schema`. Only the tables' addresses differ."""

    def __init__(self, spark: SparkSession, location: str | os.PathLike[str]) -> None:
        self.spark = spark
        text = os.fspath(location)
        if not text.strip():
            raise WrongCall("The lake's location is empty. Give a folder, an object-store URI or catalog.schema.")
        if text.startswith("file:"):
            text = unquote(urlparse(text).path)
        self.in_catalog = isinstance(location, str) and bool(_CATALOG_SCHEMA.fullmatch(text))
        if self.in_catalog and Path(text).is_dir():
            raise WrongCall(f"{text} could be a folder here or a catalog's schema. For the folder, write ./{text}.")
        self.folder = None if self.in_catalog or re.match(r"\w\w+:/", text) else Path(text).expanduser().resolve()
        if self.folder and self.folder.is_file():
            raise Refusal(f"{text} is a file. A lake is a folder, an object-store URI or catalog.schema.")
        self.location = str(self.folder) if self.folder else text.rstrip("/")

    @property
    def schema_sql(self) -> str:
        return ".".join(f"`{part}`" for part in self.location.split("."))

    def address(self, table: Table) -> str:
        """The table as SQL names it. In a catalog the plain names are left to the views."""
        if self.in_catalog:
            return f"{self.schema_sql}.`stored_{table.name}`"
        return "delta.`{}`".format(self._path(table).replace("`", "``"))

    def read(self, table: Table) -> DataFrame:
        """Every row, whether or not it counts. `Viewpoint` knows which do."""
        if self.in_catalog:
            return self.spark.read.table(self.address(table))
        return self.spark.read.format("delta").load(self._path(table))

    def read_if_present(self, table: Table) -> DataFrame | None:
        try:
            frame = self.read(table)
            return frame if frame.columns else None
        except AnalysisException as error:
            if any(absent in str(error) for absent in _ABSENT):
                return None
            raise

    def append(self, table: Table, frame: DataFrame, options: Mapping[str, str] | None = None) -> None:
        """One commit. The first creates the table."""
        properties = _PROPERTIES if table.statistics else _PROPERTIES | {"delta.dataSkippingNumIndexedCols": "0"}
        self._commit(table, lambda: self._save(table, frame, "append", {**properties, **(options or {})}))

    def rewrite(self, table: Table, partitions_sql: str, arrange: Callable[[DataFrame], DataFrame]) -> None:
        """Replaces some partitions' files by others with the same rows. OPTIMIZE would lose their order."""

        def commit() -> None:
            # Read anew on each try, or rows appended meanwhile would be dropped.
            rows = arrange(self.read(table).where(partitions_sql))
            self._save(table, rows, "overwrite", {"replaceWhere": partitions_sql, "dataChange": "false"})

        self._commit(table, commit)

    def execute(self, table: Table, statement: str) -> None:
        """A statement that commits to the table, with `{table}` for its address."""
        sql = statement.replace("{table}", self.address(table))
        self._commit(table, lambda: self.spark.sql(sql).collect())

    def _path(self, table: Table) -> str:
        return f"{self.location}/{table.name}"

    def _save(self, table: Table, frame: DataFrame, mode: str, options: Mapping[str, str]) -> None:
        rows = conform(frame, table)
        if table.sort_by:
            rows = rows.sortWithinPartitions(*table.partition_by, *table.sort_by)
        writer = rows.write.format("delta").mode(mode).options(compression="zstd", **options)
        if table.partition_by:
            writer = writer.partitionBy(*table.partition_by)
        if self.in_catalog:
            # Asked first, since even IF NOT EXISTS needs the right to create schemas.
            if not self.spark.catalog.databaseExists(self.schema_sql):
                self.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self.schema_sql}")
            writer.saveAsTable(self.address(table))
        else:
            writer.save(self._path(table))

    def _commit(self, table: Table, commit: Callable[[], object]) -> None:
        for tries_left in reversed(range(_TRIES)):
            try:
                with self._locked(table):
                    commit()
                return
            except Exception as error:
                if not lost_a_race(error):
                    raise
                if not tries_left:
                    raise Refusal(f"Other jobs keep writing to {table.name}. Run this again after them.") from error

    @contextmanager
    def _locked(self, table: Table) -> Iterator[None]:
        """A local disk gives Delta no atomic commit, so processes take turns.

        The JVM holds the lock, because it may go on to commit after its Python has been killed. A Connect server is
        one JVM, in which Delta's own locking is enough.
        """
        jvm = getattr(self.spark, "_jvm", None) if self.folder else None
        if self.folder is None or jvm is None:
            yield
            return
        path = self.folder / "_locks" / table.name
        path.parent.mkdir(parents=True, exist_ok=True)
        with _thread_locks.setdefault(path, threading.Lock()):
            file = jvm.java.io.RandomAccessFile(str(path), "rw")
            try:
                file.getChannel().lock()
                yield
            finally:
                file.close()
