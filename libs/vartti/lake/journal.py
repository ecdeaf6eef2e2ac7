"""What the journal's entries mean: which loads count, and which runs are published. Plain Python."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Generic, Literal, NamedTuple, Self, TypeVar

from vartti.common.schema import Shape
from vartti.market.calendar import Day, Instant, Span, instant_text
from vartti.rules.history.spans import united
from vartti.rules.scopes import SCOPE_OF_KIND, BillingScope, CorrectionScope, SettlementScope

Kind = Literal["start", "load", "void", "draft", "discard", "publication", "withdrawal", "nightly", "abandonment"]
RunKindName = Literal["settlement", "billing", "correction"]
S = TypeVar("S")


@dataclass(frozen=True)
class Entry:
    """One row of the journal. `Load`, `Run` and `Night` give its `details` their types."""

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

    @property
    def tables(self) -> list[str]:
        """The tables that the job which this entry closes has written."""
        return list(self.details.get("tables", ()))

    def to_row(self) -> dict[str, Any]:
        return {**vars(self), "details": json.dumps(self.details, separators=(",", ":"), sort_keys=True)}


def _fields_in(recorded: type, details: Mapping[str, Any]) -> dict[str, Any]:
    """Picks a dataclass's fields from stored JSON, which a later release may have added to."""
    return {own.name: details[own.name] for own in fields(recorded) if own.name in details}


@dataclass(frozen=True, kw_only=True)
class _Recorded:
    """A closing entry, with its details as typed fields."""

    entry: Entry

    @classmethod
    def of(cls, entry: Entry) -> Self:
        return cls(entry=entry, **_fields_in(cls, entry.details))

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

    @property
    def days(self) -> Span:
        return self.first_day, self.last_day


@dataclass(frozen=True, kw_only=True)
class Load(_Recorded):
    """One finished `ingest`."""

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
    fuses: bool = False
    """Whether any of its points has a `fuse_a`."""

    def has(self, *datasets: Shape) -> bool:
        return any(self.datasets.get(dataset.name) for dataset in datasets)

    @cached_property
    def written(self) -> list[LoadPartition]:
        return [LoadPartition(*partition) for partition in self.partitions]

    @property
    def label(self) -> str:
        return self.entry.label


@dataclass(frozen=True, kw_only=True)
class Run(_Recorded, Generic[S]):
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
    scope: S
    documents: Mapping[str, int] = field(default_factory=dict)
    """How many numbered invoices or bills each sender has in it."""
    invoice_day: str | None = None
    numbering: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Once published, for each sender: `first` number, `prefix`, `payment_days` and, from format 2, `due_day`."""

    @classmethod
    def of(cls, entry: Entry) -> Self:
        scope = SCOPE_OF_KIND[entry.details["kind"]]
        typed = scope(**_fields_in(scope, entry.details.get("scope", {})))
        return cls(entry=entry, **_fields_in(cls, {**entry.details, "scope": typed}))

    @property
    def name(self) -> str:
        assert self.entry.name is not None
        return self.entry.name


@dataclass(frozen=True, kw_only=True)
class Night(_Recorded):
    """A finished `nightly`, with all that the next one needs in order to work only on what has changed."""

    viewpoint: int
    """The last journal number that it saw."""
    last_closed_day: Day
    parameters_hash: str
    balanced: list[Span]
    """The days whose balances it summed."""
    watched: list[Span] = field(default_factory=list)
    """The days on which it looked for absent values."""
    removed: list[int]
    """The dead attempts whose rows it deleted."""
    compacted: list[tuple[str, bool]]
    """The partitions of `versions` that it rewrote, by month and lateness."""
    merged_at: int = 0
    """The journal number at which small files were last merged."""
    vacuumed_at: Instant | None = None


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
        """Every load, voided ones too."""
        return [Load.of(entry) for entry in self.of_kind("load")]

    @cached_property
    def loads(self) -> list[Load]:
        """The loads that count."""
        voided = {entry.attempt for entry in self.of_kind("void")}
        return [load for load in self.all_loads if load.attempt not in voided]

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
        return {table for entry in self.entries for table in entry.tables}

    def loads_changed_since(self, seen_by: Run | Night | None) -> list[Load]:
        """Lists the loads that were loaded or voided after a run or a night looked. With none, all that count."""
        earlier = self.up_to(seen_by.viewpoint if seen_by else 0)
        then, now = ({load.attempt for load in journal.loads} for journal in (earlier, self))
        return [load for load in self.all_loads if (load.attempt in then) != (load.attempt in now)]


def partitions_of(loads: Iterable[Load], late: bool | None = None) -> list[LoadPartition]:
    """Lists what the loads put in `versions`: all of it, or only what was late or on time."""
    return [part for load in loads for part in load.written if late in (None, part.late)]


def measured_spans(loads: Iterable[Load], late: bool | None = None) -> list[Span]:
    """Gives the stretches of days outside which the loads have no such values."""
    return united(part.days for part in partitions_of(loads, late))


def measured_days(loads: Iterable[Load]) -> Span | None:
    """Gives the first and the last day for which any of the loads has a value."""
    spans = measured_spans(loads)
    return (spans[0][0], spans[-1][1]) if spans else None
