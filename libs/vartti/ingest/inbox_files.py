"""Keeps track of what became of each file in the inbox, so that none is opened again and none is lost from sight."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import counted
from vartti.ingest.new_loads import NewLoad
from vartti.ingest.screening.quarantine import Forbidden
from vartti.ingest.sources import File
from vartti.ingest.staging.read_stats import FileStats
from vartti.lake.entries import Entry
from vartti.lake.personal import ERASED, pattern_of_blanked
from vartti.lake.tables.inputs import FILES, INBOX_FILES
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Instant
from vartti.spark.frames import among, rows_of

_SAME_FILE = ["path", "size_bytes", "modified_at"]


class Taken(NamedTuple):
    """The load that has a file, and how many of its rows were beyond the sender's rights."""

    load: int
    forbidden_rows: int | None


class InboxFiles:
    """One pass's rows of the table `inbox_files`."""

    def __init__(self, seen_at: Instant) -> None:
        self._seen_at = seen_at
        self.rows: list[dict[str, Any]] = []
        self.blanked_paths: dict[str, str] = {}
        self._sizes: dict[str, int] = {}
        self._unseen: set[str] = set()

    def unlisted(self, viewpoint: Viewpoint, files: Sequence[File]) -> dict[str, Taken | None]:
        """Finds the files that no pass has loaded or skipped as they are now. It opens none of them.

        Each path comes with the load, even a void one, that has taken the file all the same, if any has.
        """
        self._sizes = {file.path: file.size_bytes for file in files}
        blanked = _blanked_paths(viewpoint, files)
        stored = {file.path: replace(file, path=blanked.get(file.path, file.path)) for file in files}
        # Files that are alike once their names are blanked can be told apart only by their rows.
        alike = Counter(stored.values())
        found = _unlisted(viewpoint, stored) | {path: None for path in blanked if alike[stored[path]] > 1}
        self.blanked_paths = {path: blanked[path] for path in blanked.keys() & found.keys()}
        return found

    def unseen(self, viewpoint: Viewpoint, file_stats: Sequence[FileStats]) -> list[FileStats]:
        """Leaves out the files that last had the same content under the same name, as in a copy of the inbox.

        A file whose name is blanked cannot be looked up by it, and so counts as seen.
        """
        if not (named := [stats for stats in file_stats if stats.source not in self.blanked_paths]):
            return []
        loaded = viewpoint.with_loads(viewpoint.journal.all_loads).records(FILES)
        loaded = loaded.selectExpr("file AS path", "attempt", "size_bytes", "array(digest) AS digests")
        skipped = noted_files(viewpoint, viewpoint.journal.inbox_passes)
        forms = loaded.union(skipped.where("digests IS NOT NULL").select(*loaded.columns))
        paths = pa.table({"path": sorted({path for stats in named for path in (stats.file, stats.source)})})
        by_path: dict[str, list[dict[str, Any]]] = defaultdict(list)
        for row in rows_of(forms.join(F.broadcast(viewpoint.spark.createDataFrame(paths)), "path", "semi")):
            by_path[row["path"]].append(row)

        def is_seen(stats: FileStats) -> bool:
            records = [*by_path[stats.file], *by_path[stats.source]]
            last = max((row["attempt"] for row in records), default=0)
            # A digest does not tell an empty column from an absent one, but the size does.
            sized = (
                row for row in records if stats.file != stats.source or row["size_bytes"] == self._sizes.get(stats.file)
            )
            return any(row["attempt"] == last and stats.digest in row["digests"] for row in sized)

        found = [stats for stats in named if not is_seen(stats)]
        self._unseen.update(stats.source for stats in found)
        return found

    def note(
        self,
        sender: str,
        file: File | str,
        outcome: Literal["loaded", "skipped", "refused"],
        load: int | None = None,
        message: str | None = None,
        **more: object,
    ) -> None:
        """Notes a file, or the path of a folder that could not be listed or loaded."""
        which = vars(file) if isinstance(file, File) else {"path": file}
        which = which | {"path": self.blanked_paths.get(which["path"], which["path"])}
        for path, blanked in self.blanked_paths.items():
            message = message and message.replace(path, blanked)
        became = {"outcome": outcome, "load": load, "message": message, **more}
        self.rows.append({"sender": sender, "seen_at": self._seen_at, **which, **became})

    def note_loaded(
        self, sender: str, file: File | str, load: int | None, forbidden_rows: int | None, first: str = ""
    ) -> None:
        message = None
        if forbidden_rows:
            message = f"The view quarantine has {counted(forbidden_rows, 'row')} that the sender may not send"
            message += f", first on {first}" if first else "."
        self.note(sender, file, "loaded", load, message, forbidden_rows=forbidden_rows or None)

    def note_read(
        self, sender: str, new: NewLoad, load: int | None, forbidden: Mapping[tuple[str, str], Forbidden]
    ) -> None:
        """Notes the files that a load read. An archive counts as loaded if any file in it was.

        A Delta folder is read every night, and noted only if it had forbidden rows, or was a new copy of something.
        """
        by_source = defaultdict(list)
        for stats in new.given:
            by_source[stats.source].append(stats)
        read: list[File | str] = [*new.sources.files, *new.sources.frames]
        for file in read:
            parts = by_source[file.path if isinstance(file, File) else file]
            found = [forbidden[stats.key] for stats in parts if stats.key in forbidden]
            is_loaded = any(stats.key not in new.skipped for stats in parts)
            if not (isinstance(file, File) or found or (file in self._unseen and not is_loaded)):
                continue
            if is_loaded:
                self.note_loaded(sender, file, load, sum(part.rows for part in found), found[0].first if found else "")
            elif parts:
                earlier, digests = new.skipped[parts[-1].key], [stats.digest for stats in parts]
                message = f"Its rows are already in {earlier.label}."
                self.note(sender, file, "skipped", earlier.load, message, digests=digests)
            else:
                self.note(sender, file, "skipped", message="It has no rows.")


def noted_files(viewpoint: Viewpoint, passes: Iterable[Entry]) -> DataFrame:
    return viewpoint.table(INBOX_FILES).where(among(attempt for entry in passes for attempt in entry.attempts))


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


def _unlisted(viewpoint: Viewpoint, stored: Mapping[str, File]) -> dict[str, Taken | None]:
    """Takes each file as the lake would have stored it, by the path where it lies."""
    if not stored or not viewpoint.journal.entries:
        return dict.fromkeys(stored)
    schema = pa.schema([*(INBOX_FILES.arrow_schema.field(name) for name in _SAME_FILE), ("lies_at", pa.string())])
    files = [{"lies_at": path, **vars(file)} for path, file in stored.items()]
    listed = viewpoint.spark.createDataFrame(pa.Table.from_pylist(files, schema))
    done = noted_files(viewpoint, viewpoint.journal.inbox_passes).where("outcome <> 'refused'")
    unlisted = listed.join(done, _SAME_FILE, "left_anti")
    taken = viewpoint.with_loads(viewpoint.journal.all_loads).records(FILES)
    taken = taken.selectExpr("file", "size_bytes AS size", "modified_at AS modified", "load", "forbidden_rows")
    same = F.expr("size = size_bytes AND modified = modified_at AND startswith(file || '/', path || '/')")
    by_load = unlisted.join(taken, same, "left").groupBy("lies_at", "load").agg(F.sum("forbidden_rows").alias("rows"))
    found = sorted(rows_of(by_load), key=lambda row: row["load"] or 0)
    return {row["lies_at"]: Taken(row["load"], row["rows"]) if row["load"] else None for row in found}
