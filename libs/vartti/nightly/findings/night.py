"""What a night knows of the one before it."""

from pyspark.sql import Column, DataFrame

from vartti.changes.fingerprints import Result
from vartti.changes.since import changes_since
from vartti.common.schema import Shape
from vartti.lake.job import Job
from vartti.lake.tables.inputs import FINDINGS
from vartti.work.kernels import bucket_count


class Tonight:
    def __init__(self, job: Job) -> None:
        self.job, self.viewpoint, self._last = job, job.viewpoint, job.journal.last_night
        self.changes = changes_since(job, Result.FINDINGS, self._last)

    def has_changes_in(self, *datasets: Shape) -> bool:
        return self.changes.loads.has(*datasets) or bool(self.changes.stale_days)

    def earlier(self, wanted: str | Column) -> list[DataFrame]:
        """Selects some of the last night's findings: one frame, or none if that night stored none."""
        if self._last is None or FINDINGS.name not in self._last.entry.tables:
            return []
        return [self.viewpoint.table(FINDINGS).where(f"attempt = {self._last.attempt}").where(wanted).drop("attempt")]

    def buckets_for(self, rows: int) -> int:
        return bucket_count(rows, self.job.settings.bucket_point_days)

    def rows_loaded(self, *datasets: Shape) -> int:
        return sum(self.viewpoint.loads.rows[dataset.name] for dataset in datasets)
