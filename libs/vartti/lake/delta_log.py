"""What Delta's log tells without a query, where it is in a folder of this machine. Elsewhere it tells nothing."""

import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

LOG_FOLDER = "_delta_log"
_VERSION = "[0-9]" * 20
_counted: dict[Path | None, tuple[int, int]] = {}
"""For each table that this process has counted: the state of its log then, and its rows."""


class _LogFile(NamedTuple):
    path: Path
    size_bytes: int
    modified_ns: int


class DeltaLog:
    def __init__(self, table_folder: Path | None) -> None:
        self._folder = table_folder and table_folder / LOG_FOLDER

    def last_transaction(self, writer: str) -> int:
        """Gives a writer's highest `txnVersion`, or 0 where that cannot be seen.

        Delta keeps it in a checksum file beside each commit, which outlasts the loss of the commit and a RESTORE.
        """
        with suppress(OSError, ValueError, KeyError):  # the file is optional, and so is this part of it
            transactions = json.loads(max(self._files(".crc")).read_bytes())["setTransactions"]
            return max(int(transaction["version"]) for transaction in transactions if transaction["appId"] == writer)
        return 0

    def rows_appended(self, mark: str) -> int | None:
        """Gives the rows of the newest commit if it has this mark, and adds them to a count that held until then."""
        with suppress(OSError, ValueError, KeyError):
            files = self._listing()  # once, so that both states are of one moment
            newest = max(file.path for file in files if file.path.suffixes == [".json"])
            with newest.open("rb") as actions:
                commit = json.loads(actions.readline())["commitInfo"]
            if commit["userMetadata"] == mark:
                rows, version = int(commit["operationMetrics"]["numOutputRows"]), newest.name.partition(".")[0]
                before = frozenset(file for file in files if not file.path.name.startswith(version))
                if (earlier := self.known_count(hash(before)) if int(version) else 0) is not None:
                    _counted[self._folder] = hash(files), earlier + rows
                return rows
        return None

    def state(self) -> int | None:
        """Gives a hash that any new, lost or altered file of the log changes."""
        with suppress(OSError):
            return hash(files) if (files := self._listing()) else None
        return None

    def known_count(self, state: int | None) -> int | None:
        counted_in, rows = _counted.get(self._folder, (None, None))
        return rows if counted_in == state else None

    def note_count(self, state: int | None, rows: int) -> None:
        """Remembers a count that was begun in some state, unless the log has changed meanwhile."""
        if state is not None and state == self.state():
            _counted[self._folder] = state, rows

    def _listing(self) -> frozenset[_LogFile]:
        statuses = ((path, path.stat()) for path in self._files(".*"))
        return frozenset(_LogFile(path, status.st_size, status.st_mtime_ns) for path, status in statuses)

    def _files(self, suffix: str) -> list[Path]:
        return list(self._folder.glob(f"{_VERSION}{suffix}")) if self._folder else []
