"""What has happened in a lake since some runs or nights looked at it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from vartti.changes.fingerprints import Result, stale_days
from vartti.changes.master_rows import MATTERS_TO_SETTLEMENT, few_points, master_changes
from vartti.changes.reach import POINT, reach_of
from vartti.lake.entries import Night, Run
from vartti.lake.job import Job
from vartti.lake.loads import Loads
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import END_OF_TIME, Instant, Span
from vartti.market.datasets import PRICES, SUCCESSIONS, Dataset
from vartti.rules.history.prices import Prices
from vartti.rules.history.spans import common, united
from vartti.spark.frames import among_sql, union_all
from vartti.work.sites import Sites, master_rows


@dataclass(frozen=True)
class Changes:
    """What has been loaded, voided or registered since earlier runs or nights, its `looks`. With none, all is new."""

    now: Viewpoint
    looks: Sequence[Run | Night]
    stale_days: Sequence[Span] = ()
    """Those whose rules are not the ones that the looks went by."""

    @cached_property
    def loads(self) -> Loads:
        """The loads that have been made or voided since any of the looks."""
        each = [self.now.journal.loads_changed_since(look) for look in self.looks] or [self.now.journal.loads]
        return Loads(sorted({load.load: load for loads in each for load in loads}.values(), key=attrgetter("load")))

    @cached_property
    def viewpoint(self) -> Viewpoint:
        """The lake with the voided loads too, since the days that they bore on must be worked out again."""
        return self.now.with_loads(self.loads)

    def also_seeing(self, viewpoint: Viewpoint) -> "Changes":
        """Gives the same changes in a viewpoint that has more voided loads."""
        return replace(self, now=viewpoint)

    @property
    def registered_from(self) -> Instant:
        """The oldest cutoff. A run has left out what was registered from then on, and a night has left out nothing."""
        return min((look.cutoff for look in self.looks if isinstance(look, Run)), default=END_OF_TIME)

    @cached_property
    def is_new(self) -> str:
        """SQL for whether a look has missed a row that has an `attempt` and a `registered_at`."""
        in_loads = among_sql(self.loads.numbers)
        if self.registered_from == END_OF_TIME:
            return in_loads
        return f"({in_loads} OR registered_at >= timestamp_micros({self.registered_from:d}))"

    def has_stale_days_in(self, days: Span | None) -> bool:
        return bool(days and common(self.stale_days, [days]))

    @property
    def rebooked_days(self) -> list[Span]:
        """The days of on-time values. They count as touched at every point, since their keys are too many to read."""
        return self.loads.measured_spans(late=False)

    @cached_property
    def repriced_days(self) -> list[Span]:
        """The days of prices that have been replaced or voided, or have come in place of voided ones."""
        if not self.loads.has(PRICES):
            return []
        journal = self.now.journal
        rows = self.now.with_loads(journal.all_loads).reference(PRICES)

        def prices_of(attempts: set[int]) -> Prices:
            return Prices.of(rows.filter(pc.is_in(rows["attempt"], pa.array(attempts, pa.int64()))))

        counting = set(journal.loads.numbers)
        today, ever_voided = prices_of(counting), prices_of(set(journal.all_loads.numbers) - counting)
        once_unpriced, days = ever_voided.days_changed_in(prices_of(set())), list[Span]()
        for look in self.looks:
            then = prices_of(counting ^ set(journal.loads_changed_since(look).numbers))
            days += [*then.days_changed_in(today), *common(today.days_changed_in(then), once_unpriced)]
        return united(days)

    def master(self, matters: Sequence[str] = MATTERS_TO_SETTLEMENT, before: Instant = END_OF_TIME) -> DataFrame:
        """Gives the reach of the new rows of master data that change a column which `matters`."""
        return master_changes(self.viewpoint, before, matters, self._with_new_master_rows).where(self.is_new)

    @cached_property
    def _with_new_master_rows(self) -> DataFrame | None:
        return few_points(self.viewpoint, self.new_master_rows) if self.looks else None

    def new_master_rows(self) -> DataFrame:
        """Gives the new rows of master data, repeats too."""
        return master_rows(self.viewpoint).where(self.is_new)

    def rearranged_points(self, sites: Sites) -> DataFrame:
        """Gives every point of the sites that have a new row of master data, or that a new succession reaches."""
        points = points_of(self.new_master_rows(), *self.reference(SUCCESSIONS))
        return sites.points_of(sites.of(points).select("site"))

    def reference(self, *datasets: Dataset) -> list[DataFrame]:
        """Gives the reach of the new rows of reference data: a frame for each of the datasets that has any."""
        return [
            reach_of(dataset, self.viewpoint, self.loads).where(among_sql(self.loads.numbers))
            for dataset in datasets
            if self.loads.has(dataset)
        ]


def changes_since(job: Job, result: Result, *looks: Run | Night | None) -> Changes:
    """Finds what has changed since the runs or nights that made a stored result. None stands for no such job yet."""
    recorded = [look.fingerprints.get(result.name) if look else None for look in looks]
    stale = united(span for fingerprint in recorded for span in stale_days(job.parameters, result, fingerprint))
    return Changes(job.viewpoint, [look for look in looks if look], stale)


def points_of(*reaches: DataFrame) -> DataFrame:
    return union_all(rows.select(POINT) for rows in reaches)
