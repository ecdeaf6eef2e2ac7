"""Chooses a file's reader by its content."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits, skip_list
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.check import check_cells
from vartti.ingest.readers.csv import delimited, text
from vartti.ingest.readers.csv.fields import cells_of
from vartti.ingest.readers.csv.layout import Layout, find_layout, first_lines
from vartti.ingest.readers.formats import archives, arrow_tables, nordpool, price_exports
from vartti.ingest.readers.values.times import ZonelessTime
from vartti.market.datasets import MEASUREMENTS

_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx with no password, or as CSV",
    rb"%PDF-": "a PDF. Export the data as CSV",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": "neither zip nor gzip. Unpack it",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull",
}
_NOT_CHARACTERS = b"\0\xef\xbb\xbf\xfe\xff"
"""Byte order marks and zero bytes, without which XML and JSON start alike in any Unicode."""


def read_file(path: str, content: bytes, options: ReadOptions, nth: int = 0, readers: int = 1) -> Iterator[Batch]:
    """Reads a file of any format into batches. A refusal may come after some batches, which are then void.

    Several `readers` divide a zip's members or Parquet's row groups among them. The first of them reads any other file.
    """
    budget = archives.UnpackBudget(path, len(content), options.max_file_mb)
    try:
        yield from _read(path, bytes(content), options, budget, 0, slice(nth, None, readers))
    except Refusal:
        raise
    except Exception as error:  # One odd file must not end a load of thousands with a traceback.
        raise Refusal(f"{path} could not be read ({error!r:.200}). Save it again as CSV in UTF-8.") from error


def split_layout(path: str, head: bytes, options: ReadOptions) -> Layout | None:
    """Returns the layout if the file's lines can be read apart: measurements in UTF-8, with zones and resolutions."""
    try:
        head, presumed = text.as_utf8(path, head[: head.rfind(b"\n") + 1], text.ONE_BYTE_LINE_ENDS)
        layout = find_layout(path, first_lines(head), options)
        cells = cells_of(layout, text.split_lines(head), 1)
        layout = delimited.with_locale_hints(layout, cells)
        sample = check_cells(path, layout.header.dataset, cells, replace(options, timezone=None), layout.hints)
    except Refusal:
        return None
    one_line_each = not any("\n" in row or "\r" in row for row in sample.as_it_came(cells.lines.tolist()))
    fits = sample.dataset is MEASUREMENTS and sample.rows.num_rows and ZonelessTime not in sample.fault_types
    has_resolution = options.resolution or "resolution" in cells.columns
    return layout if fits and has_resolution and one_line_each and not presumed else None


def _read(
    file: str,
    content: bytes,
    options: ReadOptions,
    budget: archives.UnpackBudget,
    depth: int,
    part: slice = slice(None),
) -> Iterator[Batch]:
    archive = archives.open_zip(file, content) if content.startswith((archives.ZIP, archives.EMPTY_ZIP)) else None
    if archive and "xl/workbook.xml" not in archive.namelist():
        members, documents = archives.members_of(file, archive, budget)
        each = (_read_packed(member, options, budget, depth) for member in members[part])
        return _with_warnings(chain.from_iterable(each), skip_list.passed_over([] if part.start else documents))
    if content.startswith(b"PAR1"):
        return arrow_tables.read_parquet(file, content, options, part)
    if part.start:
        return iter(())
    if archive:
        from vartti.ingest.readers.formats import workbook  # openpyxl is loaded only for workbooks

        return workbook.read_workbook(file, content, archive, options, budget)
    if content.startswith(archives.GZIP):
        return _read_packed(archives.in_gzip(file, content, options.max_file_mb), options, budget, depth)
    for start, what in _NOT_READ.items():
        if re.match(start, content, re.S):
            raise Refusal(f"{file} is {what}.")
    start = content[: limits.HEAD_BYTES].translate(None, _NOT_CHARACTERS).lstrip()
    if re.match(rb"<[?!A-Za-z_]", start):
        from vartti.ingest.readers.formats import xml_kinds  # lxml is loaded only for XML

        return (options.xml_reader or xml_kinds.read_xml)(file, content.lstrip(), options)
    if re.match(rb'\{\s*["}]|\[\s*[\[\]{]', start):
        return nordpool.read_json(file, content, options)
    content, warnings = text.as_utf8(file, content)
    return _with_warnings(_read_csv(file, content, options), warnings)


def _read_csv(file: str, content: bytes, options: ReadOptions) -> Iterator[Batch]:
    if not content or content.isspace():
        raise Refusal(f"{file} is empty. Export it again, or leave it out.")
    content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = first_lines(content)
    if delimiter := price_exports.delimiter_of(lines):
        return price_exports.read_csv(file, content, delimiter, options)
    return delimited.read_csv(find_layout(file, lines, options), content)


def _with_warnings(batches: Iterable[Batch], warnings: list[str]) -> Iterator[Batch]:
    """Adds warnings to the first batch."""
    for batch in batches:
        yield replace(batch, warnings=[*batch.warnings, *warnings])
        warnings = []


def _read_packed(
    packed: archives.Packed, options: ReadOptions, budget: archives.UnpackBudget, depth: int
) -> Iterator[Batch]:
    """Reads a file out of its archive. Only an E66 may be too large to be held whole."""
    if depth >= limits.ARCHIVE_DEPTH:
        raise Refusal(f"{packed.name} is in archives more than {limits.ARCHIVE_DEPTH} deep. Unpack it first.")
    if packed.size <= options.max_file_mb * limits.MB:
        return _read(packed.name, packed.whole(budget), options, budget, depth + 1)
    from vartti.ingest.readers.formats.e66_pieces import envelope_of, read_in_pieces

    head = next(parts := packed.parts(limits.MB, budget))
    if envelope := envelope_of(packed.name, head[: limits.HEAD_BYTES], options):
        return read_in_pieces(envelope, chain([head], parts))
    raise archives.too_large(packed.name, options.max_file_mb)
