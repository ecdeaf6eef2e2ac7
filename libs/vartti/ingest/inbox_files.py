"""Keeps track of what became of each file in the inbox, so that none is opened again and none is lost from sight."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import pyarrow as pa
from pyspark.sql import functions as F

from vartti.ingest.new_loads import NewLoad
from vartti.ingest.sources import File
from vartti.lake.personal import ERASED, pattern_of_blanked
from vartti.lake.tables.inputs import FILES, INBOX_FILES
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Instant
from vartti.rules.arrays.arrow import plain_rows
from vartti.spark.frames import among, rows_of

_SAME_FILE = ["path", "size_bytes", "modified_at"]


class InboxFiles:
    """One night's rows of the table `inbox_files`."""

    def __init__(self, seen_at: Instant) -> None:
        self._seen_at = seen_at
        self.rows: list[dict[str, Any]] = []
        self.blanked_paths: dict[str, str] = {}

    def unlisted(self, viewpoint: Viewpoint, files: Sequence[File]) -> dict[str, int | None]:
        """Finds the files that no night has loaded or skipped as they are now. It opens none of them.

        Each path comes with the load, even a void one, that has taken the file all the same, if any has.
        """
        self.blanked_paths = _blanked_paths(viewpoint, files)
        stored = {file.path: replace(file, path=self.blanked_paths.get(file.path, file.path)) for file in files}
        found = _unlisted(viewpoint, list(stored.values()))
        return {path: found[file.path] for path, file in stored.items() if file.path in found}

    def note(
        self,
        sender: str,
        file: File | str,
        outcome: Literal["loaded", "skipped", "refused"],
        load: int | None = None,
        message: str | None = None,
    ) -> None:
        """Notes a file, or the path of a folder that could not be listed or loaded."""
        which = vars(file) if isinstance(file, File) else {"path": file}
        which = which | {"path": self.blanked_paths.get(which["path"], which["path"])}
        for path, blanked in self.blanked_paths.items():
            message = message and message.replace(path, blanked)
        became = {"outcome": outcome, "load": load, "message": message}
        self.rows.append({"sender": sender, "seen_at": self._seen_at, **which, **became})

    def note_read(self, sender: str, new: NewLoad, load: int | None) -> None:
        """Notes the files that a load read. An archive counts as loaded if any file in it was."""
        loaded = {stats.source for stats in new.file_stats}
        equal_to = {stats.source: new.skipped[stats.key] for stats in new.given if stats.key in new.skipped}
        for file in new.sources.files:
            if file.path in loaded:
                self.note(sender, file, "loaded", load)
            elif earlier := equal_to.get(file.path):
                self.note(sender, file, "skipped", earlier.load, f"Its rows are already in {earlier.label}.")
            else:
                self.note(sender, file, "skipped", message="It has no rows.")


def _blanked_paths(viewpoint: Viewpoint, files: Sequence[File]) -> dict[str, str]:
    """Finds the files that lie under a name which an erasure has blanked, and gives what is left of each name."""
    if not viewpoint.journal.erased:
        return {}
    noted = viewpoint.table(INBOX_FILES).select(*_SAME_FILE)
    loaded = viewpoint.with_loads(viewpoint.journal.all_loads).records(FILES).select("file", *_SAME_FILE[1:])
    by_status = defaultdict(list)
    for row in plain_rows(noted.union(loaded).where(F.col("path").contains(ERASED)).distinct().toArrow()):
        by_status[row["size_bytes"], row["modified_at"]].append(row["path"])
    return {
        file.path: blanked
        for file in files
        for blanked in by_status.get((file.size_bytes, file.modified_at), ())
        if re.match(pattern_of_blanked(blanked), file.path)
    }


def _unlisted(viewpoint: Viewpoint, files: Sequence[File]) -> dict[str, int | None]:
    if not files or not viewpoint.journal.entries:
        return dict.fromkeys(file.path for file in files)
    schema = pa.schema([INBOX_FILES.arrow_schema.field(name) for name in _SAME_FILE])
    listed = viewpoint.spark.createDataFrame(pa.Table.from_pylist([vars(file) for file in files], schema))
    nights = among(night.attempt for night in viewpoint.journal.nights)
    done = viewpoint.table(INBOX_FILES).where(nights & (F.col("outcome") != "refused"))
    unlisted = listed.join(done, _SAME_FILE, "left_anti")
    taken = viewpoint.with_loads(viewpoint.journal.all_loads).records(FILES)
    taken = taken.selectExpr("file", "size_bytes AS size", "modified_at AS modified", "load")
    same = F.expr("size = size_bytes AND modified = modified_at AND startswith(file || '/', path || '/')")
    found = unlisted.join(taken, same, "left").groupBy("path").agg(F.max("load").alias("load"))
    return {row["path"]: row["load"] for row in rows_of(found)}
