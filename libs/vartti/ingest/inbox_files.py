"""Keeps track of what became of each file in the inbox, so that none is opened again and none is lost from sight."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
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
        blanked = _blanked_paths(viewpoint, files)
        stored = {file.path: replace(file, path=blanked.get(file.path, file.path)) for file in files}
        # Files that are alike once their names are blanked can be told apart only by their rows.
        alike = Counter(stored.values())
        found = _unlisted(viewpoint, stored) | {path: None for path in blanked if alike[stored[path]] > 1}
        self.blanked_paths = {path: blanked[path] for path in blanked.keys() & found.keys()}
        return found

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
    # Not by their times too, which a copy of the inbox changes.
    noted = viewpoint.table(INBOX_FILES).select("path", "size_bytes")
    loaded = viewpoint.with_loads(viewpoint.journal.all_loads).records(FILES).select("file", "size_bytes")
    by_size = defaultdict(list)
    for row in rows_of(noted.union(loaded).where(F.col("path").contains(ERASED)).distinct().orderBy("path")):
        by_size[row["size_bytes"]].append(row["path"])
    return {
        file.path: blanked
        for file in files
        for blanked in by_size.get(file.size_bytes, ())
        if re.match(pattern_of_blanked(blanked), file.path)
    }


def _unlisted(viewpoint: Viewpoint, stored: Mapping[str, File]) -> dict[str, int | None]:
    """Takes each file as the lake would have stored it, by the path where it lies."""
    if not stored or not viewpoint.journal.entries:
        return dict.fromkeys(stored)
    schema = pa.schema([*(INBOX_FILES.arrow_schema.field(name) for name in _SAME_FILE), ("lies_at", pa.string())])
    files = [{"lies_at": path, **vars(file)} for path, file in stored.items()]
    listed = viewpoint.spark.createDataFrame(pa.Table.from_pylist(files, schema))
    nights = among(night.attempt for night in viewpoint.journal.nights)
    done = viewpoint.table(INBOX_FILES).where(nights & (F.col("outcome") != "refused"))
    unlisted = listed.join(done, _SAME_FILE, "left_anti")
    taken = viewpoint.with_loads(viewpoint.journal.all_loads).records(FILES)
    taken = taken.selectExpr("file", "size_bytes AS size", "modified_at AS modified", "load")
    same = F.expr("size = size_bytes AND modified = modified_at AND startswith(file || '/', path || '/')")
    found = unlisted.join(taken, same, "left").groupBy("lies_at").agg(F.max("load").alias("load"))
    return {row["lies_at"]: row["load"] for row in rows_of(found)}
