"""Finds the stored versions of a load's point-days. What takes a search of the history is copied for later jobs."""

from collections.abc import Sequence
from contextlib import ExitStack

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.ingest.screening.profile import Profile
from vartti.ingest.staging.stage import Staged
from vartti.lake.job import Job
from vartti.lake.tables.inputs import EXCERPTS
from vartti.market.calendar import Span
from vartti.rules.history.spans import common, united, without
from vartti.spark.frames import within
from vartti.work.buckets import spans_to_read, waves
from vartti.work.excerpts import excerpts_of, is_worth_copying, versions_with
from vartti.work.sites import cached_sites

_KEY = ["metering_point_id", "day"]


class EarlierVersions:
    def __init__(
        self, job: Job, versions: DataFrame, profiles: Sequence[Profile], staged: Staged, stack: ExitStack
    ) -> None:
        self._job, self._keys = job, versions.select(*_KEY)
        self._written = [part for profile in profiles for part in profile.partitions]
        own_days = spans_to_read(sorted({day for profile in profiles for day in profile.days}))
        self.days = common(own_days, job.viewpoint.loads.measured_spans())
        """Those of the load's days on which the lake has any values."""
        self._late_days = common(self.days, united(part.days for part in self._written if part.late))
        self.excerpts = self._copied(staged, stack)

    def _copied(self, staged: Staged, stack: ExitStack) -> DataFrame | None:
        """Gives the excerpts of the late days' whole sites, if they are worth storing."""
        job, days = self._job, self._late_days
        if is_worth_copying(job, days, self._count_on(days)) and not job.audit.is_lost(EXCERPTS):
            sites = stack.enter_context(cached_sites(job.viewpoint))
            # A correction posts a month's charges on its first day, which the next one then reads.
            with_firsts = _KEY[0], "explode(array(day, trunc(day, 'MM'))) AS day"
            site_days = sites.of(self._keys.where(within(days)).selectExpr(*with_firsts))
            chosen = stack.enter_context(waves(job.viewpoint, job.settings, sites, site_days))
            if 0 < sum(wave.point_days for wave in chosen) <= job.settings.wave_point_days:  # sites can be large
                return stack.enter_context(staged.keep(excerpts_of(job, wave.keys, wave.days) for wave in chosen))
        return None

    def on(self, days: Sequence[Span]) -> list[DataFrame]:
        """Gives those of some days. The late days go apart, since their keys are few and their history is long."""
        viewpoint, found = self._job.viewpoint, []
        for some in filter(None, (common(days, self._late_days), without(days, self._late_days))):
            stored, keys = viewpoint.versions(some), self._keys.where(within(some))
            if self.excerpts is not None and (copied_days := common(some, self._late_days)):
                stored = versions_with(viewpoint, some, self.excerpts, copied_days)
            found.append(stored.join(F.broadcast(keys) if self._are_few(some) else keys, _KEY, "semi"))
        return found

    def points_if_few(self, days: Span) -> DataFrame | None:
        return self._keys.where(within([days])) if self._are_few([days]) else None

    def _are_few(self, days: Sequence[Span]) -> bool:
        return self._count_on(days) <= self._job.settings.wave_point_days

    def _count_on(self, days: Sequence[Span]) -> int:
        """Gives the most versions that the load can have on some days."""
        return sum(part.versions for part in self._written if common([part.days], days))
