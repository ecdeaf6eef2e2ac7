"""Reads a chunk of a load on an executor, and hands each of its batches to a function."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import Refusal
from vartti.common.place import Place
from vartti.ingest import change_feed
from vartti.ingest.readers import (
    Batch,
    Layout,
    ReadOptions,
    read_file,
    read_piece,
    read_table,
)
from vartti.ingest.staging.read_stats import ChunkStats

if TYPE_CHECKING:
    from vartti.ingest.readers.formats.e66_pieces import Envelope

Batches = Iterator[pa.RecordBatch]
Handler = Callable[[Batch | None, ChunkStats], Batches]
"""Gets no batch for a file that is refused, or has none."""

_ROWS_AT_ONCE = 250_000


def whole_files(options: ReadOptions, share: tuple[int, int], handle: Handler, batches: Batches) -> Batches:
    for files in batches:
        for uri, content in zip(files["path"].to_pylist(), files["content"], strict=True):
            path = Place.from_spark(uri).text
            yield from _handled(_read_whole(path, content.as_py(), options, share), ChunkStats(path, path), handle)


def _read_whole(path: str, content: bytes, options: ReadOptions, share: tuple[int, int]) -> Iterator[Batch]:
    change_feed.refuse_in_a_file(path, content)
    yield from read_file(path, content, options, *share)


def by_bytes(path: str, layout: Layout, piece_bytes: int, handle: Handler, batches: Batches) -> Batches:
    for start in (start for batch in batches for start in batch.column(0).to_pylist()):
        if piece := lines_starting_in(path, start, start + piece_bytes):
            chunk = ChunkStats(path, path, block=start, lines=piece.count(b"\n") + (not piece.endswith(b"\n")))
            yield from _handled(map(read_piece, [layout], [piece]), chunk, handle)


def by_series(envelope: "Envelope", handle: Handler, batches: Batches) -> Batches:
    from vartti.ingest.readers.formats.e66_pieces import read_stretches

    def counted(batch: Batch | None, chunk: ChunkStats) -> Batches:
        return handle(batch, replace(chunk, lines=batch.size if batch else 0))

    def watched(rows: Iterable[tuple[int, bytes]], end: ChunkStats) -> Iterator[bytes]:
        for _, stretch in rows:
            end.has_the_end = envelope.is_last(stretch)
            yield stretch

    rows = (
        row for batch in batches for row in zip(batch[0].to_pylist(), (cell.as_py() for cell in batch[1]), strict=True)
    )
    for block, of_block in groupby(rows, itemgetter(0)):
        end = replace(chunk := ChunkStats(envelope.file, envelope.file, block=block))
        yield from _handled(read_stretches(envelope, watched(of_block, end), from_the_start=not block), chunk, counted)
        yield from handle(None, end)


def by_chunks(name: str, read: Callable[[pa.Table, int], Batch], handle: Handler, batches: Batches) -> Batches:
    for block, first_line, rows in _chunks(batches):
        chunk = ChunkStats(name, name, block=block, lines=len(rows))
        # `map` is lazy, so a refusal comes where it is caught.
        yield from _handled(map(read, [rows], [first_line]), chunk, handle)


def read_lines(layout: Layout, rows: pa.Table, first_line: int) -> Batch:
    return read_piece(layout, b"\n".join([*rows.column(0).cast(pa.binary()).to_pylist(), b""]), first_line)


def read_rows(name: str, columns: list[str], options: ReadOptions, rows: pa.Table, first_line: int) -> Batch:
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


def lines_starting_in(path: str, start: int, end: int) -> bytes:
    """Reads the whole lines whose first byte is in a range, so that neighbouring ranges share and miss none."""
    with Path(path).open("rb") as file:
        if start:
            file.seek(start - 1)
            file.readline(end - start + 1)
        content = file.read(end - file.tell())
        return content + file.readline() if content and not content.endswith(b"\n") else content
