"""Where a lake's Delta tables are, and the only code that reads or writes them."""

import os
import re
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from vartti.common.errors import Refusal, WrongCall
from vartti.common.place import Place
from vartti.common.schema import PACKED
from vartti.config.load import Settings
from vartti.lake.delta_log import LOG_FOLDER, DeltaLog
from vartti.lake.failures import not_writable
from vartti.lake.personal import FREE_TEXT
from vartti.lake.remembered import Remembered
from vartti.lake.tables.table import Table
from vartti.spark.frames import among_sql, any_of_sql, conform, frame_of, is_classic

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
_PROPERTIES = {
    "delta.enableDeletionVectors": "false",
    "delta.checkpointPolicy": "classic",
    "delta.autoOptimize.autoCompact": "false",  # it would lose the order within files
}
_COLUMNS_WITH_STATISTICS = 32
_SAFE_ON_S3 = ("io.delta.storage.S3DynamoDBLogStore",)
_thread_locks: dict[Path, threading.Lock] = {}


def names_a_schema(location: str) -> bool:
    return bool(_CATALOG_SCHEMA.fullmatch(location))


def lost_a_race(error: Exception) -> bool:
    """Tells whether another writer committed first. Connect and the classic session share only the error's text."""
    return any(race in str(error) for race in _RACES)


def statistics_of(table: Table) -> dict[str, str]:
    """Gives the property that says of which columns Delta notes each file's least and greatest value."""
    first = (column for column in table.columns[:_COLUMNS_WITH_STATISTICS] if column.type != PACKED)
    plain = [column.name for column in first if not column.type.sql.startswith(("array", "boolean"))]
    if not table.statistics:
        return {"delta.dataSkippingNumIndexedCols": "0"}
    if FREE_TEXT.isdisjoint(table.names):  # all of them, since Databricks does not stop at the first 32
        return {}
    kept = (name for name in plain if name not in FREE_TEXT and name not in table.partition_by)
    return {"delta.dataSkippingStatsColumns": ",".join(f"`{name}`" for name in kept)}


def _is_absent(path: Path) -> bool:
    with suppress(OSError):  # this user may not look, which Spark will tell
        return not path.exists()
    return False


def _lacking_columns(table: Table, stored: DataFrame) -> list[str]:
    present = set(stored.columns)
    return [f"CAST(NULL AS {field.type.sql}) AS `{field.name}`" for field in table.columns if field.name not in present]


def _with_every_column(table: Table, stored: DataFrame) -> DataFrame:
    lacking = _lacking_columns(table, stored)
    return stored.selectExpr("*", *lacking) if lacking else stored


class Store:
    """A lake's place: a folder, an object-store URI or `catalog.schema`. Only the tables' addresses differ."""

    def __init__(self, spark: SparkSession, location: str | os.PathLike[str]) -> None:
        self.spark = spark
        text = os.fspath(location)
        if not text.strip():
            raise WrongCall("The lake's location is empty. Give a folder, an object-store URI or catalog.schema.")
        self.in_catalog = isinstance(location, str) and names_a_schema(text)
        if self.in_catalog and Path(text).is_dir():
            raise WrongCall(f"{text} could be a folder here or a catalog's schema. For the folder, write ./{text}.")
        given = Place.of(text)
        self.folder = None if self.in_catalog or given.path is None else given.path.resolve()
        if self.folder and self.folder.is_file():
            raise Refusal(f"{text} is a file. A lake is a folder, an object-store URI or catalog.schema.")
        for place in (self.folder, *self.folder.parents) if self.folder else ():
            if os.path.isdir(place / LOG_FOLDER):  # noqa: PTH112 - pathlib raises where one may not look
                raise Refusal(f"{place} is a Delta table, and a lake is a folder of those. Try --lake {place.parent}.")
        self.location = str(self.folder) if self.folder else text if self.in_catalog else given.text
        self.session_user: str | None = None
        self.remembered = Remembered()

    @property
    def user(self) -> str:
        """Who is at work, as the platform knows it. The system's user is the same for all on a cluster."""
        if named := os.environ.get("VARTTI_USER"):
            return named
        self.session_user = self.session_user or self.spark.sql("SELECT current_user()").collect()[0][0]
        return str(self.session_user)

    def refuse_unless_commits_are_atomic(self, settings: Settings) -> None:
        """Refuses to write where two drivers could both take one commit, and so lose a load or number twice."""
        if self.folder and self.location.startswith("/Volumes/"):
            raise Refusal(f"{self.location} is on a Volume, which has no file locks. Name the lake as catalog.schema.")
        scheme = self.location.partition("://")[0]
        if scheme not in ("s3", "s3a", "s3n") or settings.one_writer or "DATABRICKS_RUNTIME_VERSION" in os.environ:
            return
        if not (self._log_store(scheme) in _SAFE_ON_S3 if is_classic(self.spark) else settings.safe_log_store):
            unseen = "" if is_classic(self.spark) else " and say so with safe_log_store = true in --conf,"
            raise Refusal(
                "On S3, Delta's default log store lets two jobs overwrite each other's commits. Start Spark with "
                f"spark.delta.logStore.{scheme}.impl set to {_SAFE_ON_S3[0]},{unseen} or, if your scheduler runs one "
                "job at a time, set one_writer = true in --conf."
            )

    def _log_store(self, scheme: str) -> str | None:
        """Names the log store as Delta finds it: by the settings that the JVM started with, and not the session's."""
        jvm: Any = self.spark._jvm
        started_with = jvm.org.apache.spark.SparkEnv.get().conf()
        keys = (f"{prefix}delta.logStore.{key}" for key in ("class", f"{scheme}.impl") for prefix in ("spark.", ""))
        return next((started_with.get(key) for key in keys if started_with.contains(key)), None)

    @property
    def schema_sql(self) -> str:
        return ".".join(f"`{part}`" for part in self.location.split("."))

    def address(self, table: Table) -> str:
        """Gives a table's name in SQL. In a catalog the plain names are left to the views."""
        if self.in_catalog:
            return f"{self.schema_sql}.`stored_{table.name}`"
        return "delta.`{}`".format(self._path(table).replace("`", "``"))

    def read(self, table: Table) -> DataFrame:
        """Gives every row, whether or not it counts. A column that an older release did not write is NULL."""
        return _with_every_column(table, self._open(table))

    def rows_sql(self, table: Table) -> str:
        """Gives SQL for all of a table's rows, counting or not, to stand in a FROM clause."""
        lacking = _lacking_columns(table, self._open(table))
        return f"(SELECT *, {', '.join(lacking)} FROM {self.address(table)})" if lacking else self.address(table)

    def read_if_present(self, table: Table) -> DataFrame | None:
        if self.folder and is_classic(self.spark) and _is_absent(self.folder / table.name):
            return None  # Spark would log a failed query
        try:
            rows = self._open(table)
            return _with_every_column(table, rows) if rows.columns else None
        except AnalysisException as error:
            if any(absent in str(error) for absent in _ABSENT):
                return None
            raise

    def exists(self, table: Table) -> bool:
        return self.read_if_present(table) is not None

    def is_in_default_file_system(self, table: Table) -> bool:
        """Tells whether Spark finds a table under the folder's bare path, where releases of format 1 put it."""
        try:
            return bool(self.folder and self.spark.read.format("delta").load(f"{self.folder}/{table.name}").columns)
        except Exception:  # each file system raises its own kinds
            return False

    def count(self, table: Table) -> int | None:
        """Counts a table's rows, which Delta does from its log alone. None if there is no such table."""
        state = (log := self.log(table)).state()
        if (count := log.known_count(state)) is None and (rows := self.read_if_present(table)) is not None:
            log.note_count(state, count := rows.count())
        return count

    def count_by_attempt(
        self, table: Table, attempts: Collection[int] | None = None, after: int | None = None
    ) -> dict[int, int]:
        """Counts the rows in the files: of every attempt, or only of those given and those `after` a number."""
        rows = self.read(table)
        if attempts is not None:
            # Not IN, by which Delta would open every file between the least and the greatest.
            tests = [f"attempt = {attempt:d}" for attempt in attempts] + [f"attempt > {after}"] * (after is not None)
            rows = rows.where(any_of_sql(tests))
        return {row["attempt"]: row["count"] for row in rows.groupBy("attempt").count().collect()}

    def log(self, table: Table) -> DeltaLog:
        """Through Connect, a folder here need not be the server's."""
        return DeltaLog(self.folder / table.name if self.folder and is_classic(self.spark) else None)

    def append(self, table: Table, frame: DataFrame, options: Mapping[str, str] | None = None) -> int | None:
        """Adds rows in one commit. The first creates the table, and any adds the columns that it lacks.

        Gives the number of rows that Delta has logged for the commit, or None if only reading the table can tell.
        """
        mark = f"vartti-{os.urandom(8).hex()}"
        options = {
            **_PROPERTIES,
            **statistics_of(table),
            "mergeSchema": "true",
            "userMetadata": mark,
            **(options or {}),
        }
        self._commit(table, lambda: self._save(table, frame, "append", options))
        return self.log(table).rows_appended(mark)

    def create_schema(self) -> None:
        # Asked first, since even IF NOT EXISTS needs the right to create schemas.
        if not self.spark.catalog.databaseExists(self.schema_sql):
            self.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self.schema_sql}")

    def complete(self, table: Table) -> None:
        """Creates the table, or adds the columns that it lacks, without adding a row."""
        if not self.exists(table) or _lacking_columns(table, self._open(table)):
            self.append(table, frame_of(self.spark, table, []))

    def rewrite(self, table: Table, partitions_sql: str, arrange: Callable[[DataFrame], DataFrame]) -> None:
        """Replaces some partitions' files by others with the same rows. OPTIMIZE would lose their order."""

        def commit() -> None:
            # Read anew on each try, or rows appended meanwhile would be dropped.
            rows = arrange(self.read(table).where(partitions_sql))
            self._save(table, rows, "overwrite", {"replaceWhere": partitions_sql, "dataChange": "false"})

        self.complete(table)
        self._commit(table, commit)

    def clear(self, table: Table) -> None:
        self.complete(table)
        self.execute(table, "DELETE FROM {table}")  # with no condition, it opens no file

    def delete_attempts(self, table: Table, attempts: Collection[int]) -> None:
        if attempts:
            self.execute(table, f"DELETE FROM {{table}} WHERE {among_sql(attempts)}")

    def execute(self, table: Table, statement: str) -> None:
        """Runs a statement that commits to the table, with `{table}` for its address."""
        sql = statement.replace("{table}", self.address(table))
        self._commit(table, lambda: self.spark.sql(sql).collect())

    def _open(self, table: Table) -> DataFrame:
        if self.in_catalog:
            return self.spark.read.table(self.address(table))
        return self.spark.read.format("delta").load(self._path(table))

    def _path(self, table: Table) -> str:
        return (Place(self.location) / table.name).for_spark

    def _save(self, table: Table, frame: DataFrame, mode: str, options: Mapping[str, str]) -> None:
        rows = conform(frame, table)
        if table.sort_by:
            rows = rows.sortWithinPartitions(*table.partition_by, *table.sort_by)
        writer = rows.write.format("delta").mode(mode).options(compression="zstd", optimizeWrite="false", **options)
        if table.partition_by:
            writer = writer.partitionBy(*table.partition_by)
        if self.in_catalog:
            self.create_schema()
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
        """Makes processes take turns, since a local disk gives Delta no atomic commit.

        The JVM holds the lock, because it may go on to commit after its Python has been killed. A Connect server is
        one JVM, in which Delta's own locking is enough.
        """
        if self.folder is None or not is_classic(self.spark):
            yield
            return
        path = self.folder / "_locks" / table.name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise not_writable(f"{path.parent} cannot be made ({error.strerror})") from None
        with _thread_locks.setdefault(path, threading.Lock()):
            jvm: Any = self.spark._jvm
            file = jvm.java.io.RandomAccessFile(str(path), "rw")
            try:
                file.getChannel().lock()
                yield
            finally:
                file.close()
