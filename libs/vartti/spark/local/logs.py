"""This process's log file, which gets what its JVM prints and the tracebacks of unforeseen failures."""

import os
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from vartti.common.errors import Refusal
from vartti.spark.local.cache import cache_folder

MOST_LOGS = 100
MOST_BYTES = 100_000_000
_STARTED = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"


def open_log() -> tuple[Path, int]:
    """Opens the log for appending, and gives its path and descriptor. It raises `OSError` if there can be none."""
    try:
        folder = cache_folder() / "logs"
    except (Refusal, RuntimeError) as error:  # the latter if the user has no home
        raise OSError(str(error)) from error
    folder.mkdir(mode=0o700, exist_ok=True)  # errors quote customers' data
    path = folder / f"{_STARTED}-{os.getpid()}.log"
    if not path.exists():
        _remove_oldest(folder)
    return path, os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)


def logged(text: str) -> str:
    """Appends a text to the log, and gives a sentence that tells the user where to read it."""
    try:
        path, descriptor = open_log()
        with os.fdopen(descriptor, "a", encoding="utf-8", errors="backslashreplace") as file:
            print(text, file=file)
    except OSError as error:
        return f"No log could be written ({error}); --verbose shows everything."
    return f"The whole log is {path}"


def _remove_oldest(folder: Path) -> None:
    """Makes room for one more log. Other processes may be doing the same."""
    logs = []
    for path in folder.glob("*.log"):
        with suppress(OSError):
            logs.append((path.stat(), path))
    kept_bytes = 0
    for place, (status, path) in enumerate(sorted(logs, key=lambda log: -log[0].st_mtime), start=1):
        if place < MOST_LOGS and kept_bytes + status.st_size <= MOST_BYTES:
            kept_bytes += status.st_size
        else:
            with suppress(OSError):
                path.unlink()
