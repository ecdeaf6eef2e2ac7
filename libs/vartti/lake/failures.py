"""Turns an error that has come through Spark, or from the disk, into a refusal that gives its cause and remedy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from vartti.common.errors import Refusal

RESTORE_ADVICE = (
    "Nothing of this job counts. Finish the copy or undo the change, or restore the whole lake from a backup; "
    "docs/operations.md says how. `vartti verify` checks every table."
)

_RAISED_ON_AN_EXECUTOR = re.compile(r"vartti\.common\.errors\.(?:Refusal|WrongCall): (.+)")
_NOT_WRITABLE = "Give this user the right to write to the lake, or work on a copy of it."
_KNOWN_CAUSES = {
    "No space left on device": "The disk is full. Nothing of this job counts. Make room and run it again.",
    "No module named 'vartti'": "The executors cannot import Vartti. Install it on them; docs/deployment.md says how.",
    "DATA_SOURCE_NOT_FOUND": "This Spark session has no Delta Lake. docs/deployment.md gives the settings.",
    "DELTA_CONFIGURE_SPARK_SESSION": "This Spark session lacks Delta's extension. See docs/deployment.md.",
    "REQUIRES_SINGLE_PART_NAMESPACE": "Spark knows no such catalog. If a folder was meant, write it as ./NAME.",
    "spark.driver.maxResultSize": "The result is too large for the driver. Narrow it with --point, --days or WHERE.",
    "OutOfMemoryError": "Spark ran out of memory. Raise spark.driver.memory; docs/commands.md shows how.",
    "No FileSystem for scheme": "Spark has no connector for this kind of storage. See docs/deployment.md.",
    "S3AFileSystem not found": "Spark lacks hadoop-aws, which S3 needs. See docs/deployment.md.",
    "A partition path fragment should be": "--lake names one of a lake's tables. Give the folder above it.",
}
_DENIED = re.compile(
    "Read-only file system|Permission denied|Operation not permitted|AccessDeniedException|PERMISSION_DENIED"
    "|Mkdirs failed to create|DELTA_CANNOT_CREATE_LOG_PATH"
)
_DAMAGE = {
    "A file is missing": r"FILE_NOT_EXIST|FileNotFoundException|DELTA_FILE_NOT_FOUND",
    "A commit is missing": r"DELTA_VERSIONS_NOT_CONTIGUOUS|DELTA_TRUNCATED_TRANSACTION_LOG|DELTA_MISSING_PART_FILES",
    "A file is cut short or altered": r"ChecksumException|CANNOT_READ_FILE_FOOTER|is not a Parquet file"
    r"|Malformed records|MALFORMED_RECORD|EOFException|JsonParseException|DELTA_STATE_RECOVER_ERROR"
    r"|DELTA_TXN_LOG_FAILED_INTEGRITY",
}
_PATH = re.compile(r"(?:\w+:)?/[^\s'\"]*(?:\.parquet|_delta_log(?:/[\w.]*\w)?)")


class DamagedLake(Refusal):
    """The lake has lost something that its journal vouches for."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


def not_writable(cause: str) -> Refusal:
    """Words the refusal for a lake that this user may not write to."""
    return Refusal(f"Access is denied: {cause}. Nothing of this job counts. {_NOT_WRITABLE}")


@contextmanager
def refusals_unwrapped() -> Iterator[None]:
    """Raises a refusal in place of any error within whose cause is known."""
    try:
        yield
    except Refusal:
        raise
    except Exception as error:
        if refusal := _refusal_in(str(error)):
            raise refusal from error
        raise


def _refusal_in(text: str) -> Refusal | None:
    if raised := _RAISED_ON_AN_EXECUTOR.search(text):
        return Refusal(raised[1])
    if known := next((said for sign, said in _KNOWN_CAUSES.items() if sign in text), None):
        return Refusal(known)
    if denied := next((line for line in text.splitlines() if _DENIED.search(line)), None):
        return not_writable(denied.rpartition("Exception: ")[2].strip(" .")[:300])
    for damage, signs in _DAMAGE.items():
        if re.search(signs, text):
            cause = f"{damage}: {path[0]}" if (path := _PATH.search(text)) else damage
            return DamagedLake(f"{cause}. {RESTORE_ADVICE}", cause)
    return None
