"""What a night knows of the one before it."""

from functools import cached_property

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import Shape
from vartti.lake.job import Job
from vartti.lake.loads import Loads
from vartti.lake.tables.inputs import FINDINGS
from vartti.market.calendar import Span, day_at
from vartti.rules.history.spans import common, without


def watched_days(job: Job) -> list[Span]:
    """Gives the recent days on which an absent value counts."""
    if not (measured := job.viewpoint.loads.measured_days):
        return []
    last = min(measured[1], day_at(job.now) - 1)  # today's values are still coming
    return common([(last - job.settings.watch_days + 1, last)], [measured])


class Tonight:
    def __init__(self, job: Job) -> None:
        self.job, self.viewpoint, self._last = job, job.viewpoint, job.journal.last_night

    @cached_property
    def changed_loads(self) -> Loads:
        """Lists the loads that were made or voided since the last night."""
        return self.job.journal.loads_changed_since(self._last)

    @property
    def rules_changed(self) -> bool:
        return self._last is None or self._last.parameters_hash != self.job.parameters.digest()

    @property
    def newly_watched_days(self) -> list[Span]:
        return without(watched_days(self.job), self._last.watched if self._last else ())

    def has_changes_in(self, *datasets: Shape) -> bool:
        return self.changed_loads.has(*datasets) or self.rules_changed

    def earlier(self, wanted: str | Column) -> list[DataFrame]:
        """Selects some of the last night's findings: one frame, or none if that night stored none."""
        if self._last is None or FINDINGS.name not in self._last.entry.tables:
            return []
        return [self.viewpoint.table(FINDINGS).where(f"attempt = {self._last.attempt}").where(wanted).drop("attempt")]

    def bucket(self, key: str, rows: int) -> Column:
        """Deals about so many rows into buckets of the configured size, keeping those of one key together."""
        count = max(1, -(-rows // self.job.settings.bucket_point_days))
        return F.expr(f"CAST(pmod(xxhash64({key}), {count}) AS INT)").alias("bucket")

    def rows_loaded(self, *datasets: Shape) -> int:
        return sum(self.viewpoint.loads.rows[dataset.name] for dataset in datasets)
