"""Reads CSV in batches. Arrow parses the regular lines, and Python the few others."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch
from vartti.ingest.readers.check import check_cells
from vartti.ingest.readers.csv.fields import cells_of
from vartti.ingest.readers.csv.layout import Layout
from vartti.ingest.readers.csv.text import split_lines
from vartti.ingest.readers.values.cells import Cells
from vartti.ingest.readers.values.locale_hints import locale_hints_of
from vartti.ingest.readers.values.times import DoubledTime

_LONGER_TRIES = 3


def read_csv(layout: Layout, content: bytes) -> Iterator[Batch]:
    start, line = 0, 1
    while start < len(content):
        for times in range(_LONGER_TRIES):
            end = _cut(content, start, limits.BATCH_BYTES << times)
            lines = split_lines(memoryview(content)[start:end])
            cells = cells_of(layout, lines, line)
            known = layout if layout.hints else with_locale_hints(layout, cells)
            batch = check_cells(layout.file, layout.header.dataset, cells, layout.options, known.hints, whole=not start)
            # Row order settles October's doubled hour only if the cut leaves both of its halves in one batch.
            if end == len(content) or DoubledTime not in batch.fault_types:
                break
        yield batch
        layout, start, line = known, end, line + len(lines)


def read_lines(layout: Layout, lines: pa.Array, first_line: int = 1) -> Batch:
    """Reads any of a file's lines, given without line ends. Titles, headers and empty lines are passed over."""
    raw = lines.combine_chunks() if isinstance(lines, pa.ChunkedArray) else lines
    nothing, end = (pa.scalar(value, pa.large_binary()) for value in (b"", b"\n"))
    ended = pc.binary_join_element_wise(pc.fill_null(raw.cast(pa.large_binary()), nothing), nothing, end)
    return read_ended_lines(layout, ended, first_line)


def read_ended_lines(layout: Layout, lines: pa.Array, first_line: int = 1) -> Batch:
    cells = cells_of(layout, lines, first_line, apart=True)
    return check_cells(layout.file, layout.header.dataset, cells, layout.options, layout.hints, whole=False)


def with_locale_hints(layout: Layout, cells: Cells) -> Layout:
    return replace(layout, hints=locale_hints_of(cells.columns, layout.header.dataset, layout.delimiter))


def with_line_feeds(content: bytes) -> bytes:
    """Replaces the lone carriage returns with which old Macs end their lines."""
    head = content[: limits.HEAD_BYTES]
    return re.sub(rb"\r\n?", b"\n", content) if head.count(b"\r") > 2 * head.count(b"\n") + (b"\n" in head) else content


def _cut(content: bytes, start: int, size: int) -> int:
    """Returns the first end of a line after `size` bytes, if possible outside quotes."""
    end = content.find(b"\n", start + size) + 1 or len(content)
    if content.find(b'"', start, end) >= 0 and content.count(b'"', start, end) % 2:
        ahead = np.frombuffer(content[end : end + limits.HEAD_BYTES], np.uint8)
        closed = np.flatnonzero((ahead == ord("\n")) & (np.cumsum(ahead == ord('"')) % 2 == 1))
        return end + int(closed[0]) + 1 if len(closed) else end
    return end
