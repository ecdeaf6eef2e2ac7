"""What the journal's entries mean: which loads count, and which runs are published. Plain Python."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from vartti.market.calendar import Day, Instant, Span, instant_text

Kind = Literal["start", "load", "void", "draft", "discard", "publication", "withdrawal", "nightly", "abandonment"]
RunKindName = Literal["settlement", "billing", "correction"]


@dataclass(frozen=True)
class Entry:
    number: int
    kind: Kind
    at: Instant
    by: str
    format: int
    attempt: int | None
    name: str | None
    details: Mapping[str, Any]

    @property
    def label(self) -> str:
        """What a message calls the load, run, draft or night that this entry closes."""
        if self.kind == "load":
            return f"load {self.details['load']}" + (f" ({self.name})" if self.name else "")
        if self.kind == "nightly":
            return f"the night of {instant_text(self.at)}"
        return f"{'draft' if self.kind == 'draft' else 'run'} {self.name}"

    def to_row(self) -> dict[str, Any]:
        return {**vars(self), "details": json.dumps(self.details, separators=(",", ":"), sort_keys=True)}


@dataclass(frozen=True, kw_only=True)
class _Recorded:
    """An entry's details, typed."""

    entry: Entry

    @classmethod
    def of(cls, entry: Entry) -> Self:
        known = {field.name for field in fields(cls)}
        return cls(entry=entry, **{name: value for name, value in entry.details.items() if name in known})

    @property
    def attempt(self) -> int:
        assert self.entry.attempt is not None
        return self.entry.attempt


class LoadPartition(NamedTuple):
    """What a load put in one partition of `versions`."""

    month: str
    late: bool
    versions: int
    first_day: Day
    last_day: Day


@dataclass(frozen=True, kw_only=True)
class Load(_Recorded):
    load: int
    """1, 2, 3… in the order of closing, which is the order of precedence."""
    files: int = 0
    rows: int = 0
    quarantined: int = 0
    digest: str | None = None
    batch: str | None = None
    as_settled: bool = False
    datasets: Mapping[str, int] = field(default_factory=dict)
    """Rows loaded, by dataset."""
    partitions: list[list[Any]] = field(default_factory=list)
    """`LoadPartition`, as lists."""
    grid_areas: list[str] = field(default_factory=list)
    """Every `grid_area_id` that its rows name."""
    links: bool = False
    """Whether it has a pairing, a community or a membership."""

    @cached_property
    def written(self) -> list[LoadPartition]:
        return [LoadPartition(*partition) for partition in self.partitions]

    @property
    def label(self) -> str:
        return self.entry.label


@dataclass(frozen=True, kw_only=True)
class Run(_Recorded):
    """A draft or a publication. A publication repeats its draft's details, so that one entry tells all."""

    kind: RunKindName
    cutoff: Instant
    made_at: Instant
    viewpoint: int
    """The last journal number that it saw."""
    last_load: int | None
    version: str
    parameters: Mapping[str, Any]
    parameters_hash: str
    revision: int = 1
    """Of the rules. The first release recorded none."""
    tables: list[str] = field(default_factory=list)
    """Those that it wrote."""
    opening: bool = False
    grid_areas: list[str] = field(default_factory=list)
    """Those that a settlement covers."""
    scope: Mapping[str, Any] = field(default_factory=dict)
    """What else its kind needs to remember."""
    documents: Mapping[str, int] = field(default_factory=dict)
    """How many numbered invoices or bills each sender has in it."""
    invoice_day: str | None = None
    numbering: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Once published, for each sender: `first` number, `prefix`, `payment_days` and, from format 2, `due_day`."""

    @property
    def name(self) -> str:
        assert self.entry.name is not None
        return self.entry.name


class Journal:
    """The entries up to some number. It never changes; reading the lake again gives another."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.entries = sorted(entries, key=lambda entry: entry.number)
        self.number = self.entries[-1].number if self.entries else 0

    def up_to(self, number: int) -> "Journal":
        return Journal(entry for entry in self.entries if entry.number <= number)

    def of_kind(self, *kinds: Kind, after: int = 0) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind in kinds and entry.number > after]

    @cached_property
    def all_loads(self) -> list[Load]:
        """Voided ones too."""
        return [Load.of(entry) for entry in self.of_kind("load")]

    @cached_property
    def loads(self) -> list[Load]:
        """Those that count."""
        voided = {entry.attempt for entry in self.of_kind("void")}
        return [load for load in self.all_loads if load.attempt not in voided]

    @cached_property
    def all_publications(self) -> list[Run]:
        """Withdrawn ones too."""
        return [Run.of(entry) for entry in self.of_kind("publication")]

    @cached_property
    def runs(self) -> list[Run]:
        """Published and not withdrawn, oldest first."""
        withdrawn = {entry.attempt for entry in self.of_kind("withdrawal")}
        return [run for run in self.all_publications if run.attempt not in withdrawn]

    @cached_property
    def drafts(self) -> list[Run]:
        """The newest draft of each name, unless the name has been published or discarded since."""
        newest = {entry.name: entry for entry in self.of_kind("draft", "publication", "discard")}
        return [Run.of(entry) for entry in newest.values() if entry.kind == "draft"]

    def runs_of(self, kind: RunKindName) -> list[Run]:
        return [run for run in self.runs if run.kind == kind]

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
        """Those that may have left rows, and that nothing vouches for."""
        return {entry.number for entry in self.unfinished} | self.dropped_drafts | self.abandoned

    @cached_property
    def removed_attempts(self) -> set[int]:
        """The abandoned ones whose rows a night has deleted."""
        return {attempt for night in self.of_kind("nightly") for attempt in night.details["removed"]}

    @cached_property
    def tables(self) -> set[str]:
        """Those that a finished job has written, and that therefore exist."""
        return {table for entry in self.entries for table in entry.details.get("tables", ())}

    def changed_loads(self, earlier: "Journal") -> list[Load]:
        """Those that count in only one of the two journals: loaded or voided in between."""
        then, now = ({load.attempt for load in journal.loads} for journal in (earlier, self))
        return [load for load in self.all_loads if (load.attempt in then) != (load.attempt in now)]


def measured_days(loads: Iterable[Load]) -> Span | None:
    """From the first day that any of the loads has a value for, to the last."""
    written = [partition for load in loads for partition in load.written]
    return (min(part.first_day for part in written), max(part.last_day for part in written)) if written else None
