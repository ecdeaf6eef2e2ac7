"""The journal's entries, and the loads, runs and nights that they record."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Generic, Literal, NamedTuple, Self, TypeVar

from vartti.common.schema import Shape
from vartti.market.calendar import Day, Instant, Span, finnish_time_text
from vartti.rules.scopes import SCOPE_OF_KIND

Kind = Literal[
    "start",
    "load",
    "void",
    "draft",
    "discard",
    "publication",
    "withdrawal",
    "nightly",
    "idle",
    "inbox",
    "abandonment",
    "validation",
    "erasure",
    "expiry",
]
RunKindName = Literal["settlement", "billing", "correction"]
S = TypeVar("S")


class Entry(NamedTuple):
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
        if self.kind == "load" and (folded := self.details.get("folded")):
            return f"loads {self.details['load'] - len(folded) + 1} to {self.details['load']}"
        if self.kind == "load":
            return f"load {self.details['load']}" + (f" ({self.name})" if self.name else "")
        if self.kind == "inbox":
            return f"the inbox's pass of {finnish_time_text(self.at)}"
        if self.kind == "nightly":
            return f"the night of {finnish_time_text(self.at)}"
        return f"{'draft' if self.kind == 'draft' else 'run'} {self.name}"

    @property
    def attempts(self) -> list[int]:
        """The attempts whose rows this entry vouches for: its own job's, or those of all a fold's loads."""
        return self.details.get("folded") or ([] if self.attempt is None else [self.attempt])

    @property
    def tables(self) -> list[str]:
        """The tables that the job which this entry closes has written."""
        return list(self.details.get("tables", ()))

    def to_row(self) -> dict[str, Any]:
        return {**self._asdict(), "details": json.dumps(self.details, separators=(",", ":"), sort_keys=True)}


@cache
def _field_names(recorded: type) -> frozenset[str]:
    return frozenset(declared.name for declared in fields(recorded))


def _fields_in(recorded: type, details: Mapping[str, Any]) -> dict[str, Any]:
    """Picks a dataclass's fields from stored JSON, which a later release may have added to."""
    return {name: details[name] for name in details.keys() & _field_names(recorded)}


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
    """One finished `ingest`, or a fold of several: see `lake/folds.py`."""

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
    folded: list[int] = field(default_factory=list)
    """The attempts of a fold's loads, of which `load` is the last."""

    @property
    def attempt(self) -> int:
        assert not self.folded, "a fold has several attempts"
        return super().attempt

    @property
    def numbers(self) -> dict[int, int]:
        """The number of the load of each of its attempts."""
        attempts = self.entry.attempts
        return dict(zip(attempts, range(self.load - len(attempts) + 1, self.load + 1), strict=True))

    def has(self, *datasets: Shape) -> bool:
        return any(self.datasets.get(dataset.name) for dataset in datasets)

    @property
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
    code_hash: str | None = None
    """Of the code that made it. The first release recorded none."""
    fingerprints: Mapping[str, Any] = field(default_factory=dict)
    """Of the rules behind its result, as a night has them."""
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
    balanced: list[Span]
    """The days whose balances it summed."""
    watched: list[Span] = field(default_factory=list)
    """The days on which it looked for absent values."""
    removed: list[int]
    """The dead attempts whose rows it deleted."""
    compacted: list[tuple[str, bool]]
    """The partitions of `versions` that it rewrote, by month and lateness."""
    refused_files: int = 0
    """In the inbox, when it was last taken. Earlier formats did not record it."""
    due_bills: int = 0
    """How many it listed."""
    counts: Mapping[str, int] = field(default_factory=dict)
    """Its `findings`, `suspects` and `estimated_quarters`, which an idle night repeats."""
    late_areas: Mapping[str, Day] = field(default_factory=dict)
    """The grid areas whose values it found late, each with its first such day."""
    timely_areas: Mapping[str, Span] = field(default_factory=dict)
    """In a large lake, the days on which each area is known not to be stamped with an export's time."""
    compacted_datasets: list[str] = field(default_factory=list)
    """The partitions of `records` that it rewrote."""
    merged_at: int = 0
    """The journal number at which small files were last merged."""
    vacuumed_at: Instant | None = None
    fingerprints: Mapping[str, Any] = field(default_factory=dict)
    """Of the rules behind each of its results: see `changes/fingerprints.py`. Earlier formats had none."""
    accrual_from: int | None = None
    """The attempt of the night that last made the accrual anew, and deleted the older rows."""
    excerpts_after: int = 0
    """The journal number up to which jobs' excerpts have been deleted."""
