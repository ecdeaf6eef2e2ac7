"""The folder in which Vartti keeps what it can do without: jars, a class archive and logs."""

import os
from pathlib import Path

from vartti.common.errors import Refusal


def cache_folder() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vartti"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Refusal(f"{folder} cannot be made: {error.strerror}. Set XDG_CACHE_HOME to a writable folder.") from None
    return folder
