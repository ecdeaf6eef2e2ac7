"""The folder in which Vartti keeps what it can do without: jars, a class archive and logs."""

import os
import time
from contextlib import suppress
from pathlib import Path

from vartti.common.errors import Refusal

_UNUSED_DAYS = 30


def cache_folder() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vartti"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Refusal(f"{folder} cannot be made: {error.strerror}. Set XDG_CACHE_HOME to a writable folder.") from None
    return folder


def remove_stale_archives(current: Path) -> None:
    """Removes the class archives of earlier installs and of killed jobs, which take 200 MB each."""
    for path in current.parent.glob("classes-*"):
        with suppress(OSError):  # another job may be doing the same
            status, kept_days = path.stat(), _UNUSED_DAYS if path.suffix == current.suffix else 1
            if path != current and time.time() - max(status.st_atime, status.st_mtime) > kept_days * 24 * 3600:
                path.unlink()
