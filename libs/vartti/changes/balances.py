"""The closed days whose balances a night must sum."""

from pyspark.sql import functions as F

from vartti.changes.fingerprints import Result
from vartti.changes.master_rows import REGISTERED_DAY
from vartti.changes.reach import narrowed
from vartti.changes.since import Changes, changes_since
from vartti.lake.job import Job
from vartti.market.calendar import OPEN_END, Span
from vartti.market.datasets import MASTER_DATASETS
from vartti.rules.history.spans import common, united
from vartti.spark.frames import rows_of


def days_to_balance(job: Job) -> list[Span]:
    """Finds the closed days whose balance is new or has changed, among those that have or had values on time."""
    kept = job.viewpoint.kept_from, job.parameters.last_closed_day(job.now)
    closed = common(job.journal.all_loads.measured_spans(late=False), [kept])
    if not closed or (night := job.journal.last_night) is None:
        return closed
    changes = changes_since(job, Result.BALANCES, night)
    touched = [(night.last_closed_day + 1, OPEN_END), *changes.stale_days, *changes.rebooked_days]
    if changes.loads.has(*MASTER_DATASETS):
        touched += _reached_while_open(job, changes, (closed[0][0], closed[-1][1]))
    return common(closed, united(touched))


def _reached_while_open(job: Job, changes: Changes, days: Span) -> list[Span]:
    """Finds the days that new master data reaches, and that were still open when it was registered."""
    reach = narrowed(changes.master(), days, f"{REGISTERED_DAY} - {max(job.parameters.balance_open_days.values)}")
    return [(row["first"], row["last"]) for row in rows_of(reach.groupBy("first").agg(F.max("last").alias("last")))]
