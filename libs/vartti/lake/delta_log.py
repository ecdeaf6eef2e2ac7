"""What Delta's log tells without a query, where it is in a folder of this machine. Elsewhere it tells nothing."""

import json
from contextlib import suppress
from pathlib import Path

LOG_FOLDER = "_delta_log"
_VERSION = "[0-9]" * 20
_counted: dict[Path | None, tuple[int, int]] = {}
"""For each table that this process has counted: the state of its log then, and its rows."""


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
        with suppress(OSError, ValueError, KeyError), (newest := max(self._files(".json"))).open("rb") as actions:
            commit = json.loads(actions.readline())["commitInfo"]
            if commit["userMetadata"] == mark:
                rows, now = int(commit["operationMetrics"]["numOutputRows"]), self.state()
                earlier = self.known_count(self.state(but=newest.stem)) if int(newest.stem) else 0
                if earlier is not None and newest == max(self._files(".json")):
                    self.note_count(now, earlier + rows)
                return rows
        return None

    def state(self, but: str = "") -> int | None:
        """Gives a hash that any new, lost or altered file of the log changes, `but` those of one version."""
        with suppress(OSError):
            files = ((file.name, file.stat()) for file in self._files(".*") if file.name.partition(".")[0] != but)
            listed = frozenset((name, status.st_size, status.st_mtime_ns) for name, status in files)
            return hash(listed) if listed else None
        return None

    def known_count(self, state: int | None) -> int | None:
        counted_in, rows = _counted.get(self._folder, (None, None))
        return rows if counted_in == state else None

    def note_count(self, state: int | None, rows: int) -> None:
        """Remembers a count that was begun in some state, unless the log has changed meanwhile."""
        if state is not None and state == self.state():
            _counted[self._folder] = state, rows

    def _files(self, suffix: str) -> list[Path]:
        return list(self._folder.glob(f"{_VERSION}{suffix}")) if self._folder else []
