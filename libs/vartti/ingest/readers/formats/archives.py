"""Unpacks gzip and zip in memory and within limits. A member's name is only ever a label."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits, skip_list

GZIP, ZIP, EMPTY_ZIP = b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06"


class UnpackBudget:
    """The bytes and members that one file may still unpack to."""

    def __init__(self, file: str, size: int, max_file_mb: int) -> None:
        self._file, self._most_mb = file, max_file_mb + limits.ARCHIVE_RATIO * size // limits.MB
        self.bytes, self._members = self._most_mb * limits.MB, limits.ARCHIVE_MEMBERS

    def spend(self, size: int, members: int = 0) -> None:
        self.bytes -= size
        self._members -= members
        if self.bytes < 0:
            raise too_large(self._file, self._most_mb)
        if self._members < 0:
            raise Refusal(f"{self._file} holds more than {limits.ARCHIVE_MEMBERS:,} files. Unpack it first.")


def too_large(file: str, most_mb: int) -> Refusal:
    remedy = "Unpack it first, since a plain CSV may be larger, or raise max_file_mb."
    return Refusal(f"{file} unpacks to more than {most_mb:,} MB. {remedy}")


class Packed(NamedTuple):
    """A gzip's content, or a member of a zip."""

    name: str
    size: int
    open: Callable[[], io.BufferedIOBase]

    def parts(self, part_bytes: int, budget: UnpackBudget) -> Iterator[bytes]:
        with damage_refused(self.name, "a packed file"), self.open() as stream:
            while part := stream.read(part_bytes):
                budget.spend(len(part))
                yield part

    def whole(self, budget: UnpackBudget) -> bytes:
        return b"".join(self.parts(self.size + 1, budget))


@contextmanager
def damage_refused(file: str, kind: str) -> Iterator[None]:
    """Turns any error into a refusal, since libraries raise errors of every class on a damaged file."""
    try:
        yield
    except Refusal:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise Refusal(f"{file} is {kind} that is damaged or cut short ({cause}). Get or save it again.") from None


def in_gzip(file: str, content: bytes, max_file_mb: int) -> Packed:
    """Measures the content, up to just past the limit, without keeping it: too large a file must take no memory."""
    with damage_refused(file, "a gzip file"), gzip.open(io.BytesIO(content)) as stream:
        return Packed(file, stream.seek(max_file_mb * limits.MB + 1), lambda: gzip.open(io.BytesIO(content)))


def in_zip(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Packed:
    return Packed(name, member.file_size, partial(archive.open, member))  # type: ignore[arg-type]


def open_zip(file: str, content: bytes) -> zipfile.ZipFile:
    with damage_refused(file, "a zip file"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise Refusal(f"{file} is protected by a password. Unpack it first.")
        # Python would unpack the other methods whole before it looked at the size.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Refusal(f"{file} is not packed with zip's usual method, deflate. Unpack it first.")
    if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()) and "xl/workbook.xml" not in archive.namelist():
        raise Refusal(f"{file} is an office document, but no xlsx workbook. Save it as xlsx or as CSV.")
    return archive


def members_of(file: str, archive: zipfile.ZipFile, budget: UnpackBudget) -> tuple[list[Packed], list[str]]:
    """Returns the members that should hold data, and the names of those that are documents for people."""
    files = [member for member in archive.infolist() if member.filename[-1:] != "/"]
    files = [member for member in files if not skip_list.is_litter(member.filename.split("/"))]
    documents = {member.filename for member in files if skip_list.is_document(member.filename.rpartition("/")[2])}
    members = [member for member in files if member.filename not in documents]
    if not members:
        raise Refusal(f"{file} holds no data files. Check what was packed.")
    declared = sum(member.file_size for member in members)
    budget.spend(declared if declared > budget.bytes else 0, len(members))  # or else each as it is unpacked
    return [in_zip(f"{file}/{member.filename}", archive, member) for member in members], sorted(documents)
