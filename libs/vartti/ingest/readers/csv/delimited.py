"""CSV. Arrow parses the regular lines, and Python the few others."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch
from vartti.ingest.readers.check import check
from vartti.ingest.readers.csv.fields import cells_of
from vartti.ingest.readers.csv.layout import Layout
from vartti.ingest.readers.csv.text import split_lines
from vartti.ingest.readers.values.cells import Cells
from vartti.ingest.readers.values.locale_hints import locale_hints_of

_LONGER_TRIES = 3


def read_csv(layout: Layout, content: bytes) -> Iterator[Batch]:
    start, line = 0, 1
    while start < len(content):
        for times in range(_LONGER_TRIES):
            end = _cut(content, start, limits.BATCH_BYTES << times)
            lines = split_lines(memoryview(content)[start:end])
            cells = cells_of(layout, lines, line)
            known = layout if layout.habits else with_habits(layout, cells)
            batch = check(layout.file, layout.header.dataset, cells, layout.options, known.habits, whole=not start)
            # Row order settles October's doubled hour only if the cut leaves both of its halves in one batch.
            if end == len(content) or not pc.any(pc.match_substring(batch.bad["reason"], "doubled hour")).as_py():
                break
        yield batch
        layout, start, line = known, end, line + len(lines)


def read_lines(layout: Layout, lines: pa.Array, first_line: int = 1) -> Batch:
    """Any of a file's lines, without their ends. Titles, headers and empty lines among them are passed over."""
    raw = lines.combine_chunks() if isinstance(lines, pa.ChunkedArray) else lines
    nothing, end = (pa.scalar(value, pa.large_binary()) for value in (b"", b"\n"))
    ended = pc.binary_join_element_wise(pc.fill_null(raw.cast(pa.large_binary()), nothing), nothing, end)
    return read_ended_lines(layout, ended, first_line)


def read_ended_lines(layout: Layout, lines: pa.Array, first_line: int = 1) -> Batch:
    cells = cells_of(layout, lines, first_line, apart=True)
    return check(layout.file, layout.header.dataset, cells, layout.options, layout.habits, whole=False)


def with_habits(layout: Layout, cells: Cells) -> Layout:
    return replace(layout, habits=locale_hints_of(cells.columns, layout.header.dataset, layout.delimiter))


def with_line_feeds(content: bytes) -> bytes:
    """Old Macs end a line with a carriage return alone."""
    head = content[: limits.HEAD_BYTES]
    return re.sub(rb"\r\n?", b"\n", content) if head.count(b"\r") > 2 * head.count(b"\n") + (b"\n" in head) else content


def _cut(content: bytes, start: int, size: int) -> int:
    """The end of a line, if possible outside quotes."""
    end = content.find(b"\n", start + size) + 1 or len(content)
    if content.find(b'"', start, end) >= 0 and content.count(b'"', start, end) % 2:
        ahead = np.frombuffer(content[end : end + limits.HEAD_BYTES], np.uint8)
        closed = np.flatnonzero((ahead == ord("\n")) & (np.cumsum(ahead == ord('"')) % 2 == 1))
        return end + int(closed[0]) + 1 if len(closed) else end
    return end
