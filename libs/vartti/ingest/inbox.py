"""Loads the inbox: each subfolder is one sender's, and its new files make a load of their own."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from pyspark.sql import functions as F

from vartti.common.errors import Refusal, WrongCall, counted, some_of
from vartti.common.place import Place
from vartti.common.summary import Summary, progress
from vartti.ingest.erased import message_without
from vartti.ingest.inbox_files import InboxFiles
from vartti.ingest.load import make_loads, refuse_unread, until_not_overtaken
from vartti.ingest.new_loads import NewLoad, RefusedLoads, by_sources, check_each
from vartti.ingest.options import LoadOptions
from vartti.ingest.repeated_files import Skipped, with_known_content
from vartti.ingest.sources import File, Sources, find_sources, first_line, places_in
from vartti.ingest.staging.read_stats import FileStats
from vartti.ingest.staging.stage import Staged, staging
from vartti.ingest.summary import all_skipped
from vartti.ingest.validation.deduplicate import OWNED_DATASETS
from vartti.lake.failures import DamagedLake
from vartti.lake.job import Job
from vartti.lake.store import Store
from vartti.lake.tables.inputs import FILES
from vartti.lake.viewpoint import Viewpoint
from vartti.market import calendar
from vartti.market.datasets import DECISIONS, PRICES
from vartti.spark.frames import rows_of

T = TypeVar("T")
LOOSE_FILES = "(loose files)"


class Inbox:
    """One night's taking of the inbox."""

    def __init__(self, job: Job) -> None:
        self.job = job
        """Sees the loads made so far."""
        self.files = InboxFiles(job.now)
        self._loaded: dict[str, Summary] = {}
        self._refused: dict[str, str] = {}
        self._going_first: set[str] = set()
        """Senders that are judged only once those before them are in the lake."""

    def take(self, folder: str) -> Summary:
        """Makes a load of each sender's new files, and notes in `files` what became of each."""
        found: dict[str, Sources] = {}
        for sender, places in _by_sender(self.job.store, Place.of(folder)).items():
            try:
                found[sender] = find_sources(self.job.store, places)
            except Refusal as refusal:
                self._refuse(sender, places, refusal)
        unlisted = self.files.unlisted(
            self.job.viewpoint, [file for sources in found.values() for file in sources.files]
        )
        new: dict[str, Sources] = {}
        for sender, sources in found.items():
            files = [file for file in sources.files if file.path in unlisted]
            for file in files:
                if load := unlisted[file.path]:  # by `ingest`, or by a night that did not finish
                    self.files.note(sender, file, "loaded", load)
            if own := replace(sources, files=[file for file in files if not unlisted[file.path]]):
                new[sender] = own
        self._load(new)
        return self._summary()

    def _load(self, senders: Mapping[str, Sources]) -> None:
        """Reads the senders' files together. After a failure that names no sender, each half of them is tried alone."""
        if not senders:
            return
        progress.info(f"Taking the inbox: {some_of(senders)}")
        options = LoadOptions(registered_at=calendar.now(), blanked_paths=self.files.blanked_paths)
        try:
            with staging(self.job, Sources.of_all(senders.values()), options) as staged:
                given = dict(zip(senders, by_sources(staged.chunks, list(senders.values())), strict=True))
                while waiting := self._waiting(given):
                    self._take_some(staged, waiting, options)
        except (WrongCall, DamagedLake):
            raise  # the configuration or the lake is at fault, not a sender
        except Exception as error:  # whatever one sender's files cause, the others' must load
            progress.debug("The load failed", exc_info=True)
            failed, self.job = self.job, self.job.next()
            if self.job.journal.all_loads.of_attempts(failed.attempts):
                raise  # the loads were made all the same, and the next night notes their files as loaded
            left = list(self._waiting(senders).items())
            if len(senders) == 1 and left:
                self._refuse_sources(*left[0], error)
            else:
                self._load(dict(left[: len(left) // 2]))
                self._load(dict(left[len(left) // 2 :]))

    def _take_some(self, staged: Staged, waiting: Mapping[str, NewLoad], options: LoadOptions) -> None:
        """Loads the first senders, as many as can share a pass, or else refuses those that stop it."""
        senders = list(waiting)

        def one_pass(job: Job) -> list[tuple[str, NewLoad, Summary]]:
            self.job = job
            given = [stats for load in waiting.values() for stats in load.given]
            skipped = _not_new(job.viewpoint, given, self.files.blanked_paths)
            loads = {sender: load.without(skipped) for sender, load in waiting.items()}
            done = [(sender, load, all_skipped(load)) for sender, load in loads.items() if not load.file_stats]
            new = {sender: load for sender, load in loads.items() if load.file_stats}
            together = _sharing_a_pass(new, self._going_first)
            senders[:] = together
            made = make_loads(job, staged, list(together.values()), options) if together else []
            return [*done, *zip(together, together.values(), made, strict=True)]

        try:
            check_each(refuse_unread, waiting.values())
            check_each(_refuse_decisions, waiting.values())
            for sender, load, summary in until_not_overtaken(self.job, one_pass):
                self._loaded[sender] = summary
                self.files.note_read(sender, load, summary.facts["load"])
        except RefusedLoads as refused:
            owning = [sender for sender in senders if waiting[sender].totals.of(*OWNED_DATASETS).chunks]
            for nth, refusal in refused.refusals.items():
                if (sender := senders[nth]) in owning[1:] and nth in refused.with_rejected_keys:
                    self._going_first.add(sender)  # its ids may be taken only by a load that is never made
                else:
                    self._refuse_sources(sender, waiting[sender].sources, refusal)
        self.job = self.job.next()  # even after a refusal, since an overtaken try has written under this one

    def _waiting(self, by_sender: Mapping[str, T]) -> dict[str, T]:
        done = self._loaded.keys() | self._refused.keys()
        return {sender: own for sender, own in by_sender.items() if sender not in done}

    def _refuse_sources(self, sender: str, sources: Sources, error: Exception) -> None:
        self._refuse(sender, [*sources.files, *sources.frames], error)

    def _refuse(self, sender: str, refused: Sequence[File | str], error: Exception) -> None:
        self._refused[sender] = str(error) if isinstance(error, Refusal) else first_line(error)
        for file in refused:
            self.files.note(
                sender, file, "refused", message=message_without(self._refused[sender], self.job.journal.erased)
            )

    def _summary(self) -> Summary:
        made = {sender: summary for sender, summary in self._loaded.items() if summary.facts["load"] is not None}
        loads: list[dict[str, Any]] = [{"sender": sender, **summary.facts} for sender, summary in made.items()]
        rows, refused = sum(load["rows"] for load in loads), dict(sorted(self._refused.items()))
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
        senders[place.names[-1] if is_folder else LOOSE_FILES].append(place.text)
    return dict(sorted(senders.items()))


def _refuse_decisions(load: NewLoad) -> None:
    for stats in load.given:
        if stats.dataset in DECISIONS:
            raise Refusal(
                f"{stats.file} holds {stats.dataset.name}, which no sender may decide, so the inbox does not take "
                "them. Move the file out of the inbox. If it is right, load it with `vartti ingest`."
            )


def _sharing_a_pass(loads: Mapping[str, NewLoad], going_first: Collection[str]) -> dict[str, NewLoad]:
    """Takes loads up to one that must see an earlier one in the lake: it has the same file, or both have prices."""
    together: dict[str, NewLoad] = {}
    seen: set[str] = set()
    for sender, load in loads.items():
        own = {PRICES.name if stats.dataset == PRICES else stats.digest for stats in load.file_stats}
        if own & seen or (together and sender in going_first):
            break
        together[sender] = load
        seen |= own
    return together


def _not_new(viewpoint: Viewpoint, file_stats: Sequence[FileStats], blanked_paths: Collection[str]) -> Skipped:
    """Picks the files whose content was loaded, void or not. Resent reference data loads again, unless it was voided.

    Whether it would change a row decides nothing here: a file left lying would then undo some later night's change.
    A file whose name is blanked cannot be looked up by it, and so never counts as resent.
    """
    everything = viewpoint.with_loads(viewpoint.journal.all_loads)
    skipped = with_known_content(everything, file_stats)
    counting = {key for key, load in skipped.items() if load.attempt in viewpoint.load_numbers}
    named = (stats for stats in file_stats if stats.source not in blanked_paths)
    resent = {stats.file: stats for stats in named if stats.can_change_back and stats.key in counting}
    if not resent:
        return skipped
    taken = everything.records(FILES).where(F.col("file").isin(list(resent)))
    newest = rows_of(taken.groupBy("file").agg(F.max_by("digest", "load").alias("digest")))
    unchanged = {row["file"] for row in newest if row["digest"] == resent[row["file"]].digest}
    return {key: load for key, load in skipped.items() if key[0] in unchanged or key[0] not in resent}
