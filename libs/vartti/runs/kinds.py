"""What a kind of run supplies to the life cycle that all kinds share."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.fingerprints import Result
from vartti.common.summary import Summary
from vartti.lake.entries import Run, RunKindName, S
from vartti.lake.job import Job
from vartti.lake.tables.checks import EXPECTATION_RESULTS
from vartti.lake.tables.inputs import FINDINGS
from vartti.lake.tables.table import Table
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Day, Instant, days_of_month
from vartti.market.datasets import Dataset
from vartti.rules.scopes import Scope
from vartti.spark.frames import day_lit


@dataclass(frozen=True)
class RunRequest(Generic[S]):
    """The run that was asked for."""

    name: str
    cutoff: Instant | None
    """None stands for now."""
    scope: S
    draft: bool
    opening: bool = False
    numbered_from: int | None = None
    """If given, `name` is only a stem, and gets the first free number from this one on."""
    invoice_day: Day | None = None
    """None stands for the day of publication."""

    def has_scope_of(self, run: Run) -> bool:
        return run.scope == self.scope and run.opening == self.opening


@dataclass(frozen=True)
class RunResult:
    """What a kind has worked out, before any of it counts."""

    documents: Mapping[str, int]
    """How many numbers each sender needs."""
    profile: pa.Table | None
    """What the gate judges. None if the run has nothing."""
    writes: Sequence[Callable[[], object]]
    """Store what is not stored yet, once the gate has let the run through."""
    amounts: DataFrame | None
    """Its rows' `metering_point_id`, `first_day`, `last_day` and `amount_eur`, with the keys of the profile's rows."""
    summarise: Callable[[Run], Summary]
    """Its headline says only what the run holds, since the life cycle adds what became of it."""
    scope: Scope
    """The request's, with what later runs need to know of this one."""
    grid_areas: list[str] = field(default_factory=list)


class DueRows(NamedTuple):
    """The rows that a run should have in one table."""

    table: Table
    rows: DataFrame
    named: Sequence[str]
    """The columns by which a difference is shown."""
    also_compared: Sequence[str] = ()
    stored_sql: str = "true"
    """Which of the stored rows these stand for."""


class Recomputed(NamedTuple):
    """A run as it comes out when it is worked out again."""

    what: str
    due: Sequence[DueRows]
    facts: Mapping[str, Any] = {}


@dataclass(frozen=True)
class RunKind:
    """What sets settlements, billings or corrections apart from the other kinds of run."""

    name: RunKindName
    result: Result
    tables: Sequence[Table]
    """Those of its results. The first has its numbered documents, and the last its points' rows."""
    sender_column: str
    draft_views: Sequence[str]
    """Where a draft is reviewed."""
    builds_on: Callable[[Viewpoint, Run, Run], bool]
    """Whether the result of a run of this kind depends on an earlier run of any kind."""
    faults: Callable[[Viewpoint, Run], list[str]]
    """Checks a run's stored rows against its invariants. The viewpoint has the runs that it follows."""
    work_out_again: Callable[[Job, Run], AbstractContextManager[Recomputed]]
    """Takes no shortcut. The job sees the lake as the run saw it."""
    remedy: str
    """How a point that is in doubt is kept out of it."""
    decisions: Sequence[Dataset] = ()
    """Those of holds, waivers and successions that it applies. A draft is stale once they change for it."""
    changed_terms: Callable[[Viewpoint, Run], str | None] = lambda *_: None
    """Names any other change that a draft must not be published after, since no later run would mend it."""
    too_early: Callable[[Any, Instant], str | None] = lambda *_: None
    """Takes a scope and a cutoff, and names why such a run can only be a draft."""
    noun: str = "run"
    cutoff_name: str = "The cutoff"

    def start(self, job: Job) -> None:
        job.start(*self.tables, FINDINGS, EXPECTATION_RESULTS)

    def has_expired_days(self, viewpoint: Viewpoint, run: Run) -> bool:
        """Tells whether a run has rows of days whose values are gone."""
        if not (kept_from := viewpoint.kept_from):
            return False
        if run.kind == "billing":
            return days_of_month(run.scope.month)[0] < kept_from
        by_day = (viewpoint.results(table, [run]) for table in self.tables if "day" in table.names)
        return not all(rows.where(F.col("day") < day_lit(kept_from)).isEmpty() for rows in by_day)
