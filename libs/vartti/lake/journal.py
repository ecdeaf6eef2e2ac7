"""What the journal's entries mean: which loads count, and which runs are published. Plain Python."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import pairwise
from operator import attrgetter

from vartti.lake.entries import Entry, Kind, Load, Night, Run, RunKindName
from vartti.lake.loads import Loads
from vartti.market.calendar import Day, Instant, days_of_month
from vartti.rules.scopes import BillingScope, CorrectionScope, SettlementScope

_NUMBER = attrgetter("number")


class Journal:
    """The entries up to some number. It never changes; reading the lake again gives another."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.entries = sorted(entries, key=_NUMBER)
        self.number = self.entries[-1].number if self.entries else 0
        self._typed_loads: dict[int, Load] = {}
        """By entry. Shared with the journals that are made from this one, since an entry never changes."""

    @cached_property
    def folds(self) -> list[Entry]:
        return [entry for entry in self._by_kind["load"] if "folded" in entry.details]

    def up_to(self, number: int) -> "Journal":
        return self if number >= self.number else self._related(self.entries[: self._place_after(number)])

    def followed_by(self, entries: Collection[Entry]) -> "Journal":
        return self._related([*self.entries, *entries]) if entries else self

    def after(self, number: int) -> list[Entry]:
        return self.entries[self._place_after(number) :]

    def of_kind(self, *kinds: Kind, after: int = 0) -> list[Entry]:
        if after:
            return [entry for entry in self.after(after) if entry.kind in kinds]
        return sorted((entry for kind in kinds for entry in self._by_kind[kind]), key=_NUMBER)

    @cached_property
    def all_loads(self) -> Loads:
        """Every load, voided ones too."""
        typed = self._typed_loads
        return Loads(
            typed.get(entry.number) or typed.setdefault(entry.number, Load.of(entry)) for entry in self._by_kind["load"]
        )

    @cached_property
    def loads(self) -> Loads:
        """The loads that count."""
        voided = {entry.attempt for entry in self.of_kind("void")}
        return Loads(load for load in self.all_loads if load.entry.attempt not in voided) if voided else self.all_loads

    @cached_property
    def all_publications(self) -> list[Run]:
        """Every published run, withdrawn ones too."""
        return [Run.of(entry) for entry in self.of_kind("publication")]

    @cached_property
    def runs(self) -> list[Run]:
        """The runs that are published and not withdrawn, oldest first."""
        withdrawn = {entry.attempt for entry in self.of_kind("withdrawal")}
        return [run for run in self.all_publications if run.attempt not in withdrawn]

    @cached_property
    def drafts(self) -> list[Run]:
        """The newest draft of each name, unless the name has been published or discarded since."""
        newest = {entry.name: entry for entry in self.of_kind("draft", "publication", "discard")}
        return [Run.of(entry) for entry in newest.values() if entry.kind == "draft"]

    def runs_of(self, kind: RunKindName) -> list[Run]:
        return [run for run in self.runs if run.kind == kind]

    @property
    def settlements(self) -> list[Run[SettlementScope]]:
        return self.runs_of("settlement")

    @property
    def billings(self) -> list[Run[BillingScope]]:
        return self.runs_of("billing")

    @property
    def corrections(self) -> list[Run[CorrectionScope]]:
        return self.runs_of("correction")

    @cached_property
    def nights(self) -> list[Night]:
        return [Night.of(entry) for entry in self.of_kind("nightly")]

    @property
    def last_night(self) -> Night | None:
        return self.nights[-1] if self.nights else None

    @cached_property
    def inbox_passes(self) -> list[Entry]:
        """The nights that took the inbox, and the `ingest --inbox` that found anything. They wrote `inbox_files`."""
        passes = (entry for entry in self.of_kind("nightly", "inbox") if entry.details.get("took_inbox", True))
        return sorted(passes, key=attrgetter("attempt"))

    @property
    def refused_files(self) -> int:
        """How many files of the inbox were refused when it was last taken."""
        return int(self.inbox_passes[-1].details.get("refused_files", 0)) if self.inbox_passes else 0

    @property
    def inbox_taken_at(self) -> Instant | None:
        """When the inbox was last taken. Earlier formats recorded only the night's end."""
        passes = (entry.details.get("inbox_taken_at") or entry.at for entry in self.inbox_passes)
        idle = (entry.details["inbox_taken_at"] for entry in self.of_kind("idle"))
        return max(filter(None, [*passes, *idle]), default=None)

    @cached_property
    def billings_in_force(self) -> list[Run]:
        """The billings that may have a bill in force. One that covers everything ends its month's earlier ones."""
        by_month: dict[str, list[Run]] = defaultdict(list)
        for run in self.billings:
            if run.scope.covers_whole_month:
                by_month[run.scope.month].clear()
            by_month[run.scope.month].append(run)
        return [run for runs in by_month.values() for run in runs]

    @cached_property
    def billings_compared(self) -> list[Run]:
        """The billings in force, and the earlier billings whose series their bills keep on waived days."""
        wanted = {attempt for run in self.billings_in_force for attempt in (run.attempt, *run.scope.kept_from)}
        return [run for run in self.billings if run.attempt in wanted]

    @property
    def accruing_nights(self) -> list[Night]:
        """The nights whose rows make up the accrual."""
        first = self.nights[-1].accrual_from if self.nights else None
        return [night for night in self.nights if first and night.accrual_from == first]

    @property
    def excerpts_after(self) -> int:
        return self.nights[-1].excerpts_after if self.nights else 0

    @cached_property
    def grid_areas(self) -> set[str]:
        """The areas that a load names, or in which a run has postings."""
        return self.loads.grid_areas | {area for run in self.settlements for area in run.scope.posted_areas}

    @property
    def validations(self) -> list[Entry]:
        """Every `validate`, and every night, since that does the same."""
        return self.of_kind("validation", "nightly")

    def outdated(self, entries: Iterable[Entry]) -> set[int]:
        """Gives the attempts of all but the last entry, unless their rows went when small files were merged."""
        merged_at = self.nights[-1].merged_at if self.nights else 0
        older = (entry for entry, following in pairwise(entries) if following.number > merged_at)
        return {attempt for entry in older for attempt in entry.attempts}

    @cached_property
    def erased(self) -> set[str]:
        """The ids of the customers whose details are not to be kept."""
        return {customer_id for entry in self.of_kind("erasure") for customer_id in entry.details["customer_ids"]}

    def since_the_last_night(self, kind: Kind) -> list[Entry]:
        """Lists the entries that no night has seen. An erasure or an expiry among them may have been cut short."""
        return self.of_kind(kind, after=self.nights[-1].viewpoint if self.nights else 0)

    @cached_property
    def kept_from(self) -> Day:
        """The first day that has not expired."""
        return max((days_of_month(entry.details["before"])[0] for entry in self.of_kind("expiry")), default=0)

    def published(self, name: str) -> Run | None:
        return next((run for run in self.runs if run.name == name), None)

    def draft(self, name: str) -> Run | None:
        return next((run for run in self.drafts if run.name == name), None)

    @cached_property
    def abandoned(self) -> set[int]:
        return {attempt for entry in self.of_kind("abandonment") for attempt in entry.details["attempts"]}

    @cached_property
    def unfinished(self) -> list[Entry]:
        """The starts of jobs that are running, or were refused or died, and that have not been given up."""
        closed = {entry.attempt for entry in self.entries if entry.kind != "start"} | self.abandoned
        return [entry for entry in self.of_kind("start") if entry.number not in closed]

    @cached_property
    def dropped_drafts(self) -> set[int]:
        """The attempts of drafts that were replaced or discarded."""
        wanted = {run.attempt for run in (*self.drafts, *self.all_publications)}
        return {entry.attempt for entry in self.of_kind("draft") if entry.attempt} - wanted

    @cached_property
    def uncounted_attempts(self) -> set[int]:
        """The attempts that may have left rows, and that nothing vouches for."""
        return {entry.number for entry in self.unfinished} | self.dropped_drafts | self.abandoned

    @cached_property
    def removed_attempts(self) -> set[int]:
        """The abandoned attempts whose rows a night has deleted."""
        return {attempt for night in self.nights for attempt in night.removed}

    @cached_property
    def tables(self) -> set[str]:
        """The tables that a finished job has written, and that therefore exist."""
        return {table for entry in self.entries for table in entry.details.get("tables", ())}

    def loads_changed_since(self, seen_by: Run | Night | None) -> Loads:
        """Lists the loads that were loaded or voided after a run or a night looked. With none, all that count."""
        if seen_by is None:
            return self.loads
        voided = {entry.attempt for entry in self.of_kind("void", after=seen_by.viewpoint)}
        # One that was both loaded and voided since then has changed nothing.
        return Loads(
            load for load in self.all_loads if (load.entry.number > seen_by.viewpoint) != (load.entry.attempt in voided)
        )

    @cached_property
    def _by_kind(self) -> dict[Kind, list[Entry]]:
        by_kind: dict[Kind, list[Entry]] = defaultdict(list)
        for entry in self.entries:
            by_kind[entry.kind].append(entry)
        return by_kind

    def _place_after(self, number: int) -> int:
        return bisect_right(self.entries, number, key=_NUMBER)

    def _related(self, entries: Iterable[Entry]) -> "Journal":
        journal = Journal(entries)
        journal._typed_loads = self._typed_loads
        return journal
