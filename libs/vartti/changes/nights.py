"""Whether a night would only repeat the last one's work."""

from vartti.changes.accrual import find_accrual
from vartti.changes.findings import watched_days
from vartti.changes.fingerprints import OF_A_NIGHT, stale_days
from vartti.lake.entries import Kind, Night
from vartti.lake.job import Job
from vartti.lake.tables.inputs import EXCERPTS
from vartti.market.calendar import day_at

_NEWS: tuple[Kind, ...] = ("load", "void", "inbox", "withdrawal", "validation", "erasure", "expiry")


def night_that_stands(job: Job) -> Night | None:
    """Gives the last night if it began on this Finnish day, and nothing that it reads has changed since.

    Of the runs, it reads only billings. On another day, balances close and the days to validate move on.
    """
    journal, night = job.journal, job.journal.last_night
    if night is None or not night.counts:
        return None
    has_changed = (
        day_at(night.entry.details["validated_as_of"]) != day_at(job.now)
        or journal.of_kind(*_NEWS, after=night.viewpoint)
        or any(run.entry.number > night.viewpoint for run in journal.billings)
        or list(map(tuple, night.watched)) != watched_days(job)
        or any(stale_days(job.parameters, result, night.fingerprints.get(result.name)) for result in OF_A_NIGHT)
        or find_accrual(job) is None
        or job.audit.is_lost(EXCERPTS)
    )
    return None if has_changed else night
