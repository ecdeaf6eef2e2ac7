"""Reads CSV in batches, or a piece of it by itself."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch
from vartti.ingest.readers.check import check_cells, for_a_sample, give_up_if_all_bad
from vartti.ingest.readers.csv.fields import cells_of
from vartti.ingest.readers.csv.layout import Layout
from vartti.ingest.readers.csv.text import ONE_BYTE_LINE_ENDS, as_utf8, split_lines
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
            if not start:
                give_up_if_all_bad(len(lines), partial(_sample, layout, lines))
            cells = cells_of(layout, lines, line)
            known = layout if layout.hints else with_locale_hints(layout, cells)
            batch = check_cells(layout.file, layout.header.dataset, cells, layout.options, known.hints, first=not start)
            # Row order settles October's doubled hour only if the cut leaves both of its halves in one batch.
            if end == len(content) or DoubledTime not in batch.fault_types:
                break
        yield batch
        layout, start, line = known, end, line + len(lines)


def read_piece(layout: Layout, content: bytes, first_line: int = 1) -> Batch:
    """Reads any whole lines of a file, each by itself. Titles, headers and empty lines are passed over."""
    content, warnings = as_utf8(layout.file, content, ONE_BYTE_LINE_ENDS)
    cells = cells_of(layout, split_lines(content), first_line, apart=True)
    cells.warnings.extend(warnings)
    return check_cells(layout.file, layout.header.dataset, cells, layout.options, layout.hints, first=False)


def with_locale_hints(layout: Layout, cells: Cells) -> Layout:
    return replace(layout, hints=locale_hints_of(cells.columns, layout.header.dataset, layout.delimiter))


def _sample(layout: Layout, lines: pa.Array, start: int, count: int) -> Batch:
    cells = cells_of(layout, lines.slice(start, count), start + 1)
    hints = with_locale_hints(layout, cells).hints
    return check_cells(layout.file, layout.header.dataset, cells, for_a_sample(layout.options), hints, first=not start)


def _cut(content: bytes, start: int, size: int) -> int:
    """Returns the first end of a line after `size` bytes, if possible outside quotes."""
    end = content.find(b"\n", start + size) + 1 or len(content)
    if content.find(b'"', start, end) >= 0 and content.count(b'"', start, end) % 2:
        ahead = np.frombuffer(content[end : end + limits.HEAD_BYTES], np.uint8)
        closed = np.flatnonzero((ahead == ord("\n")) & (np.cumsum(ahead == ord('"')) % 2 == 1))
        return end + int(closed[0]) + 1 if len(closed) else end
    return end
