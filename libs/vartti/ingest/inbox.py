"""Loads the inbox: each subfolder is one sender's, and its new files make a load of their own."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, WrongCall, counted
from vartti.common.place import Place
from vartti.common.summary import Summary, progress
from vartti.ingest.inbox_files import InboxFiles, unlisted_files
from vartti.ingest.load import load_sources
from vartti.ingest.options import LoadOptions
from vartti.ingest.repeated_files import Skipped, with_known_content
from vartti.ingest.sources import File, Sources, find_sources, first_line, places_in
from vartti.ingest.staging.read_stats import FileStats
from vartti.lake.failures import DamagedLake
from vartti.lake.job import Job
from vartti.lake.store import Store
from vartti.lake.tables.inputs import FILES
from vartti.lake.viewpoint import Viewpoint
from vartti.market import calendar
from vartti.spark.frames import rows_of

_LOOSE = "(loose files)"


class Inbox:
    """One night's taking of the inbox."""

    def __init__(self, job: Job) -> None:
        self.job = job
        """Sees the loads made so far."""
        self.files = InboxFiles(job.now)
        self._loaded: dict[str, Summary] = {}
        self._refused: dict[str, str] = {}

    def take(self, folder: str) -> Summary:
        """Makes a load of each sender's new files, and notes in `files` what became of each."""
        found: dict[str, Sources] = {}
        for sender, places in _by_sender(self.job.store, Place.of(folder)).items():
            try:
                found[sender] = find_sources(self.job.store, places)
            except Refusal as refusal:
                self._refuse(sender, places, refusal)
        unlisted = unlisted_files(self.job.viewpoint, [file for sources in found.values() for file in sources.files])
        for sender, sources in found.items():
            files = [file for file in sources.files if file.path in unlisted]
            for file in files:
                if load := unlisted[file.path]:  # by `ingest`, or by a night that did not finish
                    self.files.note(sender, file, "loaded", load)
            if new := replace(sources, files=[file for file in files if not unlisted[file.path]]):
                self._load(sender, new)
        return self._summary()

    def _load(self, sender: str, new: Sources) -> None:
        progress.info(f"Taking the inbox: {sender}")
        read: list[tuple[Sequence[FileStats], Skipped]] = []

        def skip(viewpoint: Viewpoint, _staged: DataFrame, file_stats: Sequence[FileStats]) -> Skipped:
            read.append((file_stats, _not_new(viewpoint, file_stats)))
            return read[-1][1]

        try:
            summary = load_sources(self.job, new, LoadOptions(registered_at=calendar.now()), skip)
        except (WrongCall, DamagedLake):
            raise  # the configuration or the lake is at fault, not the sender
        except Exception as error:  # whatever one sender's files cause, the others' must load
            progress.debug("The load failed", exc_info=True)
            self._refuse(sender, [*new.files, *new.frames], error)
        else:
            self._loaded[sender] = summary
            self.files.note_read(sender, new.files, *read[-1], summary.facts["load"])
        self.job = self.job.next()

    def _refuse(self, sender: str, refused: Sequence[File | str], error: Exception) -> None:
        self._refused[sender] = str(error) if isinstance(error, Refusal) else first_line(error)
        for file in refused:
            self.files.note(sender, file, "refused", message=self._refused[sender])

    def _summary(self) -> Summary:
        made = {sender: summary for sender, summary in self._loaded.items() if summary.facts["load"] is not None}
        loads: list[dict[str, Any]] = [{"sender": sender, **summary.facts} for sender, summary in made.items()]
        rows, refused = sum(load["rows"] for load in loads), self._refused
        gave = f"{counted(len(loads), 'load')} of {counted(rows, 'row')}" if loads else "no load"
        return Summary(
            f"The inbox gave {gave}" + (f", and {len(refused):,} refused." if refused else "."),
            [f"{sender}: {summary.headline}" for sender, summary in made.items()],
            [
                *(f"{sender} was refused, and is tried again next time: {why}" for sender, why in refused.items()),
                *(f"{sender}: {warning}" for sender, summary in self._loaded.items() for warning in summary.warnings),
            ],
            {
                "loads": loads,
                "rows": rows,
                "quarantined": sum(load["quarantined"] for load in loads),
                "refused": [{"sender": sender, "reason": reason} for sender, reason in refused.items()],
            },
        )


def _by_sender(store: Store, inbox: Place) -> dict[str, list[str]]:
    senders = defaultdict(list)
    for place, is_folder in places_in(store, inbox):
        senders[place.names[-1] if is_folder else _LOOSE].append(place.text)
    return dict(sorted(senders.items()))


def _not_new(viewpoint: Viewpoint, file_stats: Sequence[FileStats]) -> Skipped:
    """Picks the files whose content was loaded, void or not. Resent reference data loads again, unless it was voided.

    Whether it would change a row decides nothing here: a file left lying would then undo some later night's change.
    """
    everything = viewpoint.with_loads(viewpoint.journal.all_loads)
    skipped = with_known_content(everything, file_stats)
    counting = {key for key, load in skipped.items() if load.attempt in viewpoint.load_numbers}
    resent = {stats.file: stats for stats in file_stats if stats.can_change_back and stats.key in counting}
    if not resent:
        return skipped
    taken = everything.records(FILES).where(F.col("file").isin(list(resent)))
    newest = rows_of(taken.groupBy("file").agg(F.max_by("digest", "load").alias("digest")))
    unchanged = {row["file"] for row in newest if row["digest"] == resent[row["file"]].digest}
    return {key: load for key, load in skipped.items() if key[0] in unchanged or key[0] not in resent}
