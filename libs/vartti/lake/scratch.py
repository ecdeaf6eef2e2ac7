"""Keeps a job's intermediate rows beside the lake's tables, where Spark has no cache or they are too many for it."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame

from vartti.common.place import Place
from vartti.common.summary import progress
from vartti.lake.store import Store
from vartti.market import calendar
from vartti.spark.frames import rows_of

_NAME = re.compile(r"scratch_(\d+)_[0-9a-f]{8}")


@contextmanager
def in_scratch(store: Store, parts: Iterable[DataFrame], partition_by: Iterable[str] = ()) -> Iterator[DataFrame]:
    """Writes the parts one by one, compressed, and gives them as one frame until the block ends."""
    name = f"scratch_{calendar.now()}_{os.urandom(4).hex()}"
    try:
        if not (store.in_catalog or store.folder):  # Spark would not list what a killed write leaves
            store.spark.range(1).coalesce(1).write.parquet(_place(store, f"{name}/marker").for_spark)
        for part in parts:
            writer = part.write.mode("append").partitionBy(*partition_by).option("compression", "zstd")
            if store.in_catalog:
                store.create_schema()
                writer.format("delta").saveAsTable(f"{store.schema_sql}.{name}")
            else:
                writer.parquet(_place(store, f"{name}/rows").for_spark)
        reader = store.spark.read
        if store.in_catalog:
            yield reader.table(f"{store.schema_sql}.{name}")
        else:
            yield reader.schema(part.schema).parquet(_place(store, f"{name}/rows").as_glob)
    finally:
        try:
            _remove(store, name)
        except Exception:  # the job's own outcome matters more, and `nightly` tries again
            progress.debug("%s could not be removed", name, exc_info=True)


def remove_left_scratch(store: Store, made_before: calendar.Instant) -> int:
    """Removes what killed jobs have left, and gives the number of such folders or tables."""
    found = filter(None, map(_NAME.fullmatch, _names(store)))
    left = {match[0] for match in found if int(match[1]) < made_before}
    for name in sorted(left):  # oldest first: a load notices the loss of its first
        _remove(store, name)
    return len(left)


def _place(store: Store, name: str = "") -> Place:
    return Place(store.location) / f"scratch/{name}"


def _names(store: Store) -> list[str]:
    if store.in_catalog:
        return [row["tableName"] for row in rows_of(store.spark.sql(f"SHOW TABLES IN {store.schema_sql}"))]
    if store.folder:
        return [path.name for path in store.folder.glob("scratch/*")]
    with suppress(AnalysisException):  # there is no such folder
        reader = store.spark.read.format("binaryFile").option("recursiveFileLookup", "true")
        files = reader.load([_place(store).as_glob] * 2)  # of a lone path that is absent, Spark logs a stack trace
        return [name for row in rows_of(files.select("path")) for name in row["path"].split("/")]
    return []


def _remove(store: Store, name: str) -> None:
    if store.in_catalog:
        store.spark.sql(f"DROP TABLE IF EXISTS {store.schema_sql}.{name}").collect()
    elif store.folder and (folder := store.folder / "scratch" / name).exists():
        shutil.rmtree(folder)
        with suppress(OSError):  # another job has something there
            folder.parent.rmdir()
    else:
        # Spark Connect has no way to delete files. A partitioned write of no rows replaces them by none.
        nothing = store.spark.sql("SELECT 0 AS folder, 0 AS value WHERE false")
        nothing.write.partitionBy("folder").option("partitionOverwriteMode", "static").parquet(
            _place(store, name).for_spark, "overwrite"
        )
