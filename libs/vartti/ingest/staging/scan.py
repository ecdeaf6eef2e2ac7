"""Plans how files and frames get to the readers on the executors: whole, or split if they are large."""

import json
import locale
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from vartti.common.errors import Refusal
from vartti.common.schema import Shape
from vartti.ingest import change_feed
from vartti.ingest.readers import (
    Layout,
    ReadOptions,
    dataset_of,
    split_layout,
)
from vartti.ingest.readers.limits import MB
from vartti.ingest.sources import File, Sources, path_here
from vartti.ingest.staging import chunks
from vartti.ingest.staging.chunks import Handler
from vartti.ingest.staging.read_stats import ChunkStats
from vartti.ingest.staging.staged_rows import in_role
from vartti.spark.frames import is_classic, union_all, usual_tasks

SPLIT_FROM_BYTES = 32 * 2**20
SPLIT_XML_FROM_BYTES = 256 * 2**20
"""Above Datahub's largest message, so that a folder of those is one scan and not one for each."""
BYTES_A_READER = 2 * 2**20
_MOST_READERS = 16
"""Of one zip or Parquet file. Each reads all of it from the storage."""
PIECE_BYTES = 16 * 2**20
_PIECES_A_TASK = 8
_HEAD_BYTES = 2**16
_FILES_A_TASK = 200
_BYTES_A_TASK = 4 * 2**20


def scan(spark: SparkSession, sources: Sources, options: ReadOptions, handle: Handler, result: Shape) -> DataFrame:
    """Returns, lazily, the rows of shape `result` that `handle` makes of the sources. Large files are split."""
    frames, whole, shared = [], list[File](), list[File]()
    for file in sources.files:
        is_xml, has_parts = (file.path.lower().endswith(ending) for ending in (".xml", (".zip", ".parquet")))
        least_bytes = min(SPLIT_XML_FROM_BYTES if is_xml else SPLIT_FROM_BYTES, options.max_file_mb * MB)
        large = file.size_bytes >= least_bytes and not _skipped_by_spark(file)
        change_feed.refuse_in_a_file(file.path, head := _head(spark, file) if large else b"")
        if head and is_xml and (message := _split_message(spark, file, head, options, handle, result)) is not None:
            frames.append(message)
        elif head and (layout := split_layout(file.path, head, options)):
            frames.append(_split_file(spark, file, layout, handle, result))
        elif file.size_bytes > options.max_file_mb * MB:
            raise Refusal(
                f"{file.path} is over {options.max_file_mb:,} MB, and only an E66 named .xml, or a plain UTF-8 CSV "
                "with zones and resolutions, is read in parts. Divide it, load it as a Delta table or a DataFrame, "
                "or raise max_file_mb."
            )
        else:
            (shared if has_parts and file.size_bytes >= BYTES_A_READER else whole).append(file)
    readers = _readers_for(spark, shared) if shared else 0
    for files, share in ((whole, (0, 1)), *((shared, (nth, readers)) for nth in range(readers))):
        read_files = partial(chunks.whole_files, options, share, handle)
        frames += [_file_contents(spark, files).mapInArrow(read_files, result.ddl)] if files else []
    for name, frame in sources.frames.items():
        if change_feed.CHANGE_TYPE in frame.columns:
            columns = [column for column in frame.columns if column not in change_feed.FEED_COLUMNS]
            frame = change_feed.apply_feed(name, frame, dataset_of(name, columns, options))
        # By position, since a user's column may have any name.
        numbered = frame.toDF(*(f"c{n}" for n in range(len(frame.columns))))
        rows = numbered.select(F.spark_partition_id().alias("block"), "*")
        read = partial(chunks.read_rows, name, frame.columns, options)
        frames.append(rows.mapInArrow(partial(chunks.by_chunks, name, read, handle), result.ddl))
    return union_all(frames)


def _readers_for(spark: SparkSession, files: Sequence[File]) -> int:
    """Gives the readers that share each file: as many as the largest has work for, unless the files are many."""
    largest, all_bytes = max(file.size_bytes for file in files), sum(file.size_bytes for file in files)
    return min(_MOST_READERS, largest // BYTES_A_READER, -(-usual_tasks(spark) * largest // all_bytes))


def collect_stats(staged: DataFrame) -> list[ChunkStats]:
    texts = in_role(staged, "stats").select("stats").toArrow()["stats"].to_pylist()
    return sorted((ChunkStats(**json.loads(text)) for text in texts), key=lambda chunk: (chunk.source, chunk.block))


def _split_file(spark: SparkSession, file: File, layout: Layout, handle: Handler, result: Shape) -> DataFrame:
    if python_can_open(spark, file):
        starts = spark.range(0, file.size_bytes, PIECE_BYTES, 1 + file.size_bytes // (_PIECES_A_TASK * PIECE_BYTES))
        return starts.mapInArrow(partial(chunks.by_bytes, file.path, layout, PIECE_BYTES, handle), result.ddl)
    lines = spark.read.text(file.place.as_glob).selectExpr("_metadata.file_block_start AS block", "value")
    return lines.mapInArrow(
        partial(chunks.by_chunks, file.path, partial(chunks.read_lines, layout), handle), result.ddl
    )


def _split_message(
    spark: SparkSession, file: File, head: bytes, options: ReadOptions, handle: Handler, result: Shape
) -> DataFrame | None:
    """Has Spark cut an E66 at the ends of its series."""
    from vartti.ingest.readers.formats.e66_pieces import envelope_of  # lxml is loaded only for XML

    if not (envelope := envelope_of(file.path, head, options)):
        return None
    stretches = spark.read.text(file.place.as_glob, lineSep=envelope.separator.decode())
    stretches = stretches.selectExpr("_metadata.file_block_start AS block", "CAST(value AS BINARY) AS stretch")
    return stretches.mapInArrow(partial(chunks.by_series, envelope, handle), result.ddl)


def python_can_open(spark: SparkSession, file: File) -> bool:
    """Tells whether workers can open the file: a store needs Spark's credentials, and Connect may hide its files."""
    return file.place.path is not None and is_classic(spark)


def _skipped_by_spark(file: File) -> bool:
    """Tells whether Spark would pass over the file, or cannot spell its name. The driver then reads it."""
    name = Path(file.path).name
    hidden = name.startswith(("_", ".")) or name.endswith("._COPYING_")
    unspellable = ":" in file.path or not (file.path.isascii() or locale.getencoding().upper() == "UTF-8")
    return (hidden or unspellable or not file.size_bytes) and file.place.path is not None and file.place.path.exists()


def _file_contents(spark: SparkSession, files: Sequence[File]) -> DataFrame:
    frames = []
    if seen := [file.place.as_glob for file in files if not _skipped_by_spark(file)]:
        contents = spark.read.format("binaryFile").option("recursiveFileLookup", "true").load(seen)
        frames.append(contents.select("path", "content"))
    if unseen := [file.path for file in files if _skipped_by_spark(file)]:
        read_here = pa.table({"path": unseen, "content": [Path(path).read_bytes() for path in unseen]})
        frames.append(spark.createDataFrame(read_here))
    # Left to itself, Spark makes a task of every 32 files however small they are, and of even fewer in a small load.
    tasks = 1 + len(files) // _FILES_A_TASK + sum(file.size_bytes for file in files) // _BYTES_A_TASK
    return union_all(frames).coalesce(tasks)


def _head(spark: SparkSession, file: File) -> bytes:
    if path := path_here(spark, file.place):
        with path.open("rb") as stream:
            return stream.read(_HEAD_BYTES)
    if not file.path.lower().endswith((".csv", ".txt", ".xml")):
        return b""
    separator = ">" if file.path.lower().endswith(".xml") else None  # XML may be one line
    lines = spark.read.text(file.place.as_glob, lineSep=separator).selectExpr("CAST(value AS BINARY)").limit(500)
    return (separator or "\n").encode().join([*lines.toArrow().column(0).to_pylist(), b""])
