"""Loads the inbox: each subfolder is one sender's, and its new files make a load of their own."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from vartti.common.errors import Refusal, WrongCall, counted, some_of
from vartti.common.place import Place
from vartti.common.summary import Summary, progress, step
from vartti.ingest.erased import message_without
from vartti.ingest.inbox_files import InboxFiles
from vartti.ingest.load import Made, make_loads, refuse_unread, until_not_overtaken
from vartti.ingest.new_loads import NewLoad, RefusedLoads, by_sources, check_each
from vartti.ingest.options import LoadOptions
from vartti.ingest.repeated_files import Skipped, with_known_content, without_changing_back
from vartti.ingest.screening.quarantine import BadRows
from vartti.ingest.senders import LOOSE_FILES, Sender, Senders, UnknownSender
from vartti.ingest.sources import File, Sources, find_sources, first_line, places_in, refuse_unreadable
from vartti.ingest.staging.read_stats import FileStats
from vartti.ingest.staging.stage import Staged, staging
from vartti.ingest.summary import all_skipped
from vartti.lake.failures import DamagedLake
from vartti.lake.job import Job
from vartti.lake.store import Store
from vartti.lake.tables.inputs import INBOX_FILES
from vartti.market import calendar
from vartti.market.datasets import PRICES, SentBy

T = TypeVar("T")


class Inbox:
    """One pass over the inbox."""

    def __init__(self, job: Job) -> None:
        self.job = job
        """Sees the loads made so far."""
        self.files = InboxFiles(job.now)
        self._senders: dict[str, Sender] = {}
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
                if taken := unlisted[file.path]:  # by `ingest`, or by a night that did not finish
                    self.files.note_loaded(sender, file, *taken)
            if listed := replace(sources, files=[file for file in files if not unlisted[file.path]]):
                try:
                    refuse_unreadable(self.job.spark, listed.files)
                    new[sender] = listed
                except Refusal as refusal:
                    self._refuse_sources(sender, listed, refusal)
        self._load_in_turn(new)
        return self._summary()

    @property
    def has_news(self) -> bool:
        """Whether the pass is worth an entry: it has noted a file, or what was refused before is gone."""
        return bool(self.files.rows or self._loaded_any or self.job.journal.refused_files)

    @property
    def _loaded_any(self) -> bool:
        return any(summary.facts["load"] is not None for summary in self._loaded.values())

    @property
    def details(self) -> dict[str, Any]:
        """What the entry of the job that stores its `files` records."""
        refused = sum(row["outcome"] == "refused" for row in self.files.rows)
        return {"took_inbox": True, "inbox_taken_at": self.job.now, "refused_files": refused}

    def _load_in_turn(self, new: Mapping[str, Sources]) -> None:
        """Loads the senders that are no parties first, since their rows may give the parties rights."""
        known = Senders(self.job)
        self._senders = {name: sender for name in new if (sender := known.without_a_party(name))}
        if self._senders:
            self._load({name: new[name] for name in self._senders})
            known = Senders(self.job)
        for name in self._waiting(new):
            try:
                self._senders[name] = known.party(name)
            except UnknownSender as refusal:
                self._refuse_sources(name, new[name], refusal)
        self._load(self._waiting(new))

    def _load(self, senders: Mapping[str, Sources]) -> None:
        """Reads the senders' files together. After a failure that names no sender, each half of them is tried alone."""
        if not senders:
            return
        step(f"Taking the inbox: {some_of(senders)}")
        now, are_parties = calendar.now(), any(self._senders[name].party for name in senders)
        earliest = (self.job.journal.inbox_taken_at or now) if are_parties else None
        options = LoadOptions(registered_at=now, earliest=earliest, blanked_paths=self.files.blanked_paths)
        several = [replace(sources, flags=self._senders[name].flags) for name, sources in senders.items()]
        try:
            with staging(self.job, several, options) as staged:
                read = zip(senders, by_sources(staged.chunks, several), strict=True)
                given = {name: replace(load, sender=self._senders[name]) for name, load in read}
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
        senders, most_rows = list(waiting), self.job.settings.max_party_rows

        def one_pass(job: Job) -> list[tuple[str, NewLoad, Made]]:
            self.job = job
            skipped = self._not_new(staged, [stats for load in waiting.values() for stats in load.given], options)
            loads = {sender: load.without(skipped) for sender, load in waiting.items()}
            new = {sender: load for sender, load in loads.items() if load.file_stats}
            done = [
                (sender, load, Made(all_skipped(load), BadRows({})))
                for sender, load in loads.items()
                if sender not in new
            ]
            senders[:] = new
            check_each(partial(_refuse_too_many_to_judge, most_rows), new.values())
            together = _sharing_a_pass(new, self._going_first, most_rows)
            senders[:] = together
            made = make_loads(job, staged, list(together.values()), options) if together else []
            return [*done, *zip(together, together.values(), made, strict=True)]

        try:
            for check in (refuse_unread, _refuse_decisions):
                check_each(check, waiting.values())
            for sender, load, (summary, bad) in until_not_overtaken(self.job, one_pass):
                self._loaded[sender] = summary
                self.files.note_read(sender, load, summary.facts["load"], bad.forbidden)
        except RefusedLoads as refused:
            for nth, refusal in refused.refusals.items():
                sender, earlier = senders[nth], senders[:nth]
                follows_records = any(waiting[other].totals.records.chunks for other in earlier)
                if nth in refused.with_rejected_keys and follows_records:
                    self._going_first.add(sender)  # its ids may be taken only by a load that is never made
                else:
                    self._refuse_sources(sender, waiting[sender].sources, refusal)
        self.job = self.job.next()  # even after a refusal, since an overtaken try has written under this one

    def _not_new(self, staged: Staged, given: Sequence[FileStats], options: LoadOptions) -> Skipped:
        """Picks the files whose content was loaded, void or not, but for those that are sent to change a row back."""
        viewpoint = self.job.viewpoint
        known = with_known_content(viewpoint.with_loads(viewpoint.journal.all_loads), given, in_inbox=True)
        counting = {key for key, load in known.items() if load.attempt in viewpoint.load_numbers}
        repeated = [stats for stats in given if stats.can_change_back and stats.key in counting]
        resent = self.files.unseen(viewpoint, repeated)
        return without_changing_back(viewpoint, staged, known, resent, options)

    def _waiting(self, by_sender: Mapping[str, T]) -> dict[str, T]:
        done = self._loaded.keys() | self._refused.keys()
        return {sender: sources for sender, sources in by_sender.items() if sender not in done}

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


def ingest_inbox(job: Job, folder: str) -> Summary:
    """Takes the inbox, and does nothing more. A pass that finds nothing leaves the lake as it is."""
    inbox = Inbox(job)
    summary = inbox.take(folder)
    if inbox.has_news:
        inbox.job.start(INBOX_FILES)
        inbox.job.write_rows(INBOX_FILES, inbox.files.rows)
        inbox.job.close("inbox", lambda _: inbox.details)
    return summary


def _by_sender(store: Store, inbox: Place) -> dict[str, list[str]]:
    senders = defaultdict(list)
    for place, is_folder in places_in(store, inbox):
        name = place.names[-1] + "/" * (place.names[-1] == LOOSE_FILES)  # or it would pass for the top folder
        senders[name if is_folder else LOOSE_FILES].append(place.text)
    return dict(sorted(senders.items()))


def _refuse_decisions(load: NewLoad) -> None:
    for stats in load.given:
        if stats.dataset.sent_by is SentBy.OPERATOR:
            raise Refusal(
                f"{stats.file} holds {stats.dataset.name}, which no sender may decide, so the inbox does not take "
                "them. Move the file out of the inbox. If it is right, load it with `vartti ingest`."
            )


def _rows_to_judge(load: NewLoad) -> int:
    return load.totals.records.counts["read"] if load.party else 0


def _refuse_too_many_to_judge(most_rows: int, load: NewLoad) -> None:
    if (rows := _rows_to_judge(load)) > most_rows:
        raise Refusal(
            f"Its new files have {rows:,} rows of master and reference data, and max_party_rows allows a party "
            f"{most_rows:,} at a time. Send them in several deliveries, or raise that setting."
        )


def _sharing_a_pass(loads: Mapping[str, NewLoad], going_first: Collection[str], most_rows: int) -> dict[str, NewLoad]:
    """Takes loads up to one that must see an earlier one in the lake: it has the same file, or both have prices.

    It also stops where parties' rows would be too many to judge at once.
    """
    together: dict[str, NewLoad] = {}
    seen: set[str] = set()
    for sender, load in loads.items():
        shared = {PRICES.name if stats.dataset == PRICES else stats.digest for stats in load.file_stats}
        most_rows -= _rows_to_judge(load)
        if shared & seen or (together and (sender in going_first or most_rows < 0)):
            break
        together[sender] = load
        seen |= shared
    return together
