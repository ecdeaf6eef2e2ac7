"""Takes files and frames to the readers on the executors, and hands each batch that they read to a function."""

import json
import locale
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from vartti.common.errors import Refusal
from vartti.common.place import Place
from vartti.common.schema import Shape
from vartti.ingest import change_feed
from vartti.ingest.readers import (
    Batch,
    Layout,
    ReadOptions,
    dataset_of,
    read_file,
    read_piece,
    read_table,
    split_layout,
)
from vartti.ingest.readers.limits import MB
from vartti.ingest.sources import File, Sources, path_here
from vartti.ingest.staging.file_pieces import lines_starting_in
from vartti.ingest.staging.read_stats import ChunkStats
from vartti.ingest.staging.staged_rows import in_role
from vartti.spark.frames import is_classic, union_all

if TYPE_CHECKING:
    from vartti.ingest.readers.formats.e66_pieces import Envelope

Batches = Iterator[pa.RecordBatch]
Handler = Callable[[Batch | None, ChunkStats], Batches]
"""Gets no batch for a file that is refused, or has none."""

SPLIT_FROM_BYTES = 32 * 2**20
SPLIT_XML_FROM_BYTES = 256 * 2**20
"""Above Datahub's largest message, so that a folder of those is one scan and not one for each."""
ZIP_BYTES_A_READER = 2 * 2**20
_MOST_READERS = 16
"""Each reads the whole zip from the storage."""
PIECE_BYTES = 16 * 2**20
_PIECES_A_TASK = 8
_HEAD_BYTES = 2**16
_FILES_A_TASK = 200
_BYTES_A_TASK = 4 * 2**20
_ROWS_AT_ONCE = 250_000


def scan(spark: SparkSession, sources: Sources, options: ReadOptions, handle: Handler, result: Shape) -> DataFrame:
    """Returns, lazily, the rows of shape `result` that `handle` makes of the sources. Large files are split."""
    frames, whole, zips = [], list[File](), list[File]()
    for file in sources.files:
        is_xml, is_zip = (file.path.lower().endswith(ending) for ending in (".xml", ".zip"))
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
            (zips if is_zip and file.size_bytes >= ZIP_BYTES_A_READER else whole).append(file)
    readers = min(_MOST_READERS, max((file.size_bytes for file in zips), default=0) // ZIP_BYTES_A_READER)
    for files, share in ((whole, (0, 1)), *((zips, (nth, readers)) for nth in range(readers))):
        read_files = partial(_whole_files, replace(options, share=share), handle)
        frames += [_file_contents(spark, files).mapInArrow(read_files, result.ddl)] if files else []
    for name, frame in sources.frames.items():
        if change_feed.CHANGE_TYPE in frame.columns:
            columns = [column for column in frame.columns if column not in change_feed.FEED_COLUMNS]
            frame = change_feed.apply_feed(name, frame, dataset_of(name, columns, options))
        # By position, since a user's column may have any name.
        numbered = frame.toDF(*(f"c{n}" for n in range(len(frame.columns))))
        rows = numbered.select(F.spark_partition_id().alias("block"), "*")
        read = partial(_read_rows, name, frame.columns, options)
        frames.append(rows.mapInArrow(partial(_by_chunks, name, read, handle), result.ddl))
    return union_all(frames)


def collect_stats(staged: DataFrame) -> list[ChunkStats]:
    texts = in_role(staged, "stats").select("stats").toArrow()["stats"].to_pylist()
    return sorted((ChunkStats(**json.loads(text)) for text in texts), key=lambda chunk: (chunk.source, chunk.block))


def _split_file(spark: SparkSession, file: File, layout: Layout, handle: Handler, result: Shape) -> DataFrame:
    if python_can_open(spark, file):
        starts = spark.range(0, file.size_bytes, PIECE_BYTES, 1 + file.size_bytes // (_PIECES_A_TASK * PIECE_BYTES))
        return starts.mapInArrow(partial(_by_bytes, file.path, layout, PIECE_BYTES, handle), result.ddl)
    lines = spark.read.text(file.place.as_glob).selectExpr("_metadata.file_block_start AS block", "value")
    return lines.mapInArrow(partial(_by_chunks, file.path, partial(_read_lines, layout), handle), result.ddl)


def _split_message(
    spark: SparkSession, file: File, head: bytes, options: ReadOptions, handle: Handler, result: Shape
) -> DataFrame | None:
    """Has Spark cut an E66 at the ends of its series."""
    from vartti.ingest.readers.formats.e66_pieces import envelope_of  # lxml is loaded only for XML

    if not (envelope := envelope_of(file.path, head, options)):
        return None
    stretches = spark.read.text(file.place.as_glob, lineSep=envelope.separator.decode())
    stretches = stretches.selectExpr("_metadata.file_block_start AS block", "CAST(value AS BINARY) AS stretch")
    return stretches.mapInArrow(partial(_by_series, envelope, handle), result.ddl)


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


def _whole_files(options: ReadOptions, handle: Handler, batches: Batches) -> Batches:
    for files in batches:
        for uri, content in zip(files["path"].to_pylist(), files["content"], strict=True):
            path = Place.from_spark(uri).text
            yield from _handled(_read_whole(path, content.as_py(), options), ChunkStats(path, path), handle)


def _read_whole(path: str, content: bytes, options: ReadOptions) -> Iterator[Batch]:
    change_feed.refuse_in_a_file(path, content)
    yield from read_file(path, content, options)


def _by_bytes(path: str, layout: Layout, piece_bytes: int, handle: Handler, batches: Batches) -> Batches:
    for start in (start for batch in batches for start in batch.column(0).to_pylist()):
        if piece := lines_starting_in(path, start, start + piece_bytes):
            chunk = ChunkStats(path, path, block=start, lines=piece.count(b"\n") + (not piece.endswith(b"\n")))
            yield from _handled(map(read_piece, [layout], [piece]), chunk, handle)


def _by_series(envelope: "Envelope", handle: Handler, batches: Batches) -> Batches:
    from vartti.ingest.readers.formats.e66_pieces import read_stretches

    def counted(batch: Batch | None, chunk: ChunkStats) -> Batches:
        return handle(batch, replace(chunk, lines=batch.size if batch else 0))

    def watched(rows: Iterable[tuple[int, bytes]], end: ChunkStats) -> Iterator[bytes]:
        for _, stretch in rows:
            end.has_the_end = envelope.is_last(stretch)
            yield stretch

    rows = (
        row for batch in batches for row in zip(batch[0].to_pylist(), (one.as_py() for one in batch[1]), strict=True)
    )
    for block, of_block in groupby(rows, itemgetter(0)):
        end = replace(chunk := ChunkStats(envelope.file, envelope.file, block=block))
        yield from _handled(read_stretches(envelope, watched(of_block, end), from_the_start=not block), chunk, counted)
        yield from handle(None, end)


def _by_chunks(name: str, read: Callable[[pa.Table, int], Batch], handle: Handler, batches: Batches) -> Batches:
    for block, first_line, rows in _chunks(batches):
        chunk = ChunkStats(name, name, block=block, lines=len(rows))
        # `map` is lazy, so a refusal comes where it is caught.
        yield from _handled(map(read, [rows], [first_line]), chunk, handle)


def _read_lines(layout: Layout, rows: pa.Table, first_line: int) -> Batch:
    return read_piece(layout, b"\n".join([*rows.column(0).cast(pa.binary()).to_pylist(), b""]), first_line)


def _read_rows(name: str, columns: list[str], options: ReadOptions, rows: pa.Table, first_line: int) -> Batch:
    return read_table(name, rows.rename_columns(columns), options, first_line)


def _handled(batches: Iterable[Batch], chunk: ChunkStats, handle: Handler) -> Batches:
    """Hands each batch to `handle`. A refusal goes in the statistics, since raised it would show as a stack trace."""
    batch = None
    try:
        for batch in batches:
            yield from handle(batch, chunk)
    except Refusal as refusal:
        yield from handle(None, ChunkStats(chunk.source, chunk.file, refusal=str(refusal)))
    else:
        if batch is None:  # the driver makes sure that it has heard of each file
            yield from handle(None, chunk)


def _chunks(batches: Batches) -> Iterator[tuple[int, int, pa.Table]]:
    """Gathers Spark's small batches, whose first column is the block. Gives a block, a first line in it, and rows."""
    gathered: list[pa.RecordBatch] = []
    block, first_line, size = -1, 1, 0
    for batch in batches:
        runs = pc.run_end_encode(batch.column(0))
        ends = runs.run_ends.to_pylist()
        for start, end, its_block in zip([0, *ends], ends, runs.values.to_pylist(), strict=False):
            if gathered and (its_block != block or size >= _ROWS_AT_ONCE):
                yield block, first_line, pa.Table.from_batches(gathered).remove_column(0)
                gathered, first_line, size = [], first_line + size if its_block == block else 1, 0
            gathered.append(batch.slice(start, end - start))
            block, size = its_block, size + end - start
    if gathered:
        yield block, first_line, pa.Table.from_batches(gathered).remove_column(0)
