"""Unpacks gzip and zip in memory and within limits. A member's name is only ever a label."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits, skip_list

GZIP, ZIP, EMPTY_ZIP = b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06"


class UnpackBudget:
    """The bytes and members that one file may still unpack to."""

    def __init__(self, file: str, most_mb: int) -> None:
        self._file, self._most_mb = file, most_mb
        self.bytes, self._members = most_mb * limits.MB, limits.ARCHIVE_MEMBERS

    def spend(self, size: int, members: int = 0) -> None:
        self.bytes -= size
        self._members -= members
        if self.bytes < 0:
            raise Refusal(
                f"{self._file} unpacks to more than {self._most_mb:,} MB. Unpack it first, since a plain CSV may be "
                "larger, or raise max_file_mb."
            )
        if self._members < 0:
            raise Refusal(f"{self._file} holds more than {limits.ARCHIVE_MEMBERS:,} files. Unpack it first.")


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


def gunzip(file: str, content: bytes, budget: UnpackBudget) -> bytes:
    """Measures before it unpacks, so that a file past the limit takes no memory."""
    with damage_refused(file, "a gzip file"), gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        budget.spend(size := stream.seek(budget.bytes + 1))
        stream.rewind()
        return stream.read(size)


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


def members_of(file: str, archive: zipfile.ZipFile, budget: UnpackBudget) -> tuple[list[zipfile.ZipInfo], list[str]]:
    """Returns the members that should hold data, and the names of those that are documents for people."""
    files = [one for one in archive.infolist() if one.filename[-1:] != "/"]
    files = [one for one in files if not skip_list.is_litter(one.filename.split("/"))]
    documents = {one.filename for one in files if skip_list.is_document(one.filename.rpartition("/")[2])}
    members = [one for one in files if one.filename not in documents]
    if not members:
        raise Refusal(f"{file} holds no data files. Check what was packed.")
    budget.spend(sum(member.file_size for member in members), len(members))
    return members, sorted(documents)


def unzip(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Unpacks a member, but no more than the size that it declares, which is what the budget was charged."""
    with damage_refused(name, "a zip file's member"), archive.open(member) as stream:
        return stream.read(member.file_size + 1)
