"""Formats columns as text, a batch at a time, so that the CSV and XML of millions of rows need no loop over them."""

import json
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.summary import plain

NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_LIKE_A_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r]")


def tidy(text: str | None) -> str:
    """Puts a text on one line, without the characters that XML forbids."""
    return " ".join(NOT_XML.sub(" ", text).split()) if text else ""


def wrapped(text: str | None, width: int) -> list[str]:
    """Breaks a text between words where it can, and so that no line is a single character unless the text is."""
    if len(text := tidy(text)) <= width:
        return [text] * bool(text)
    narrower = (textwrap.wrap(text, most, break_on_hyphens=False) for most in range(width, width // 2, -1))
    whole = (lines for lines in narrower if min(map(len, lines)) > 1)
    return next(whole, None) or [line.ljust(2, ".") for line in textwrap.wrap(text, width)]


def csv_header(names: Sequence[str]) -> bytes:
    return (",".join(names) + "\n").encode()


def csv_lines(rows: pa.RecordBatch, names: Sequence[str]) -> bytes:
    """Writes rows as CSV. PyArrow's writer would give a zero as 0E-11, or else put every number in quotes."""
    columns = [_as_json(rows[name]) if pa.types.is_list(rows[name].type) else rows[name] for name in names]
    cells = [by_distinct(cell, _csv_text) if pa.types.is_string(cell.type) else as_text(cell) for cell in columns]
    lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
    return "".join(joined(lines, "\n").to_pylist()).encode()


def as_text(column: pa.Array) -> pa.Array:
    """Formats each value as `plain` does. Nulls stay."""
    if not pa.types.is_decimal(column.type):
        return by_distinct(column, plain)
    text = column.cast(pa.string())
    has_exponent = pc.match_substring(text, "E").fill_null(False)
    return pc.replace_with_mask(text, has_exponent, by_distinct(column.filter(has_exponent), plain))


def by_distinct(column: pa.Array, text_of: Callable[[Any], str]) -> pa.Array:
    """Formats a column, calling `text_of` once for each distinct value."""
    encoded = column.dictionary_encode()
    return pa.array(map(text_of, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)


def joined(*pieces: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*pieces, "")


def split_by(rows: pa.RecordBatch, *keys: str) -> list[tuple[tuple[Any, ...], pa.RecordBatch]]:
    """Cuts a batch wherever one of the keys changes."""
    if not len(rows):
        return []
    starts = {0}
    for key in keys:
        starts.update(row + 1 for row in pc.indices_nonzero(pc.not_equal(rows[key][1:], rows[key][:-1])).to_pylist())
    cuts = sorted(starts)
    return [
        (tuple(rows[key][start].as_py() for key in keys), rows[start:end])
        for start, end in zip(cuts, [*cuts[1:], len(rows)], strict=True)
    ]


def _as_json(lists: pa.Array) -> pa.Array:
    texts = (
        None if items is None else json.dumps(items, default=plain, ensure_ascii=False) for items in lists.to_pylist()
    )
    return pa.array(texts, pa.string())


def _csv_text(text: str) -> str:
    """Quotes a text cell where needed. An apostrophe keeps a spreadsheet from running it as a formula."""
    if _LIKE_A_FORMULA.match(text):
        text = f"'{text}"
    # Finnish spreadsheets split at semicolons.
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;\t\r\n]', text) else text
