"""Which period is to be settled next, and what would stop a run. Nothing is written."""

from collections.abc import Sequence

from vartti.common.errors import Refusal
from vartti.lake.job import Job
from vartti.market.calendar import Instant, Span, day_at
from vartti.settlement import sums
from vartti.settlement.areas import choose_areas
from vartti.settlement.counterparties import Counterparties
from vartti.settlement.export_stamps import refuse_export_stamps
from vartti.settlement.periods import SettlementPeriod, latest_period, next_period
from vartti.settlement.postings import new_postings, settlement_kernel


def period_to_settle(job: Job) -> SettlementPeriod:
    """Gives the newest period past its cutoff, if it has measured days and an area awaits it. Else the next."""
    latest, measured = latest_period(job.parameters, job.now), job.viewpoint.loads.measured_days
    settled = {area for run in job.journal.settlements if run.cutoff >= latest.cutoff for area in run.grid_areas}
    named = job.viewpoint.loads.grid_areas
    has_days = measured is not None and measured[0] <= job.parameters.last_closed_day(latest.cutoff)
    is_due = has_days and not job.journal.published(latest.name) and not (named and named <= settled)
    return latest if is_due else next_period(job.parameters, job.now)


def obstacle(job: Job, cutoff: Instant, price_gaps: Sequence[Span]) -> str | None:
    """Gives the first refusal that a run to the cutoff would meet before the gate, if any."""
    try:
        _dry_run(job, cutoff, price_gaps)
    except sums.MissingInput as missing:
        return " ".join(missing.args)
    except Refusal as refusal:
        return str(refusal)
    return None


def _dry_run(job: Job, cutoff: Instant, price_gaps: Sequence[Span]) -> None:
    last_runs = choose_areas(job.journal, cutoff, (), opening=False).last_runs
    areas = list(last_runs)
    refuse_export_stamps(job.viewpoint, job.parameters, cutoff, areas)
    counterparties = Counterparties.of(job.viewpoint)
    lacks_dso = not counterparties.holders(day_at(cutoff)).keys() >= set(areas)
    lacks_prices = any(first <= job.parameters.last_closed_day(cutoff) for first, _ in price_gaps)
    if not (lacks_dso or lacks_prices):
        return
    # Either stops a run only where there is something to post, so the postings must be worked out to tell.
    kernel = settlement_kernel(job, cutoff, areas)
    posted = [
        group
        for _, rows in new_postings(job, kernel, list(last_runs.values()))
        for group in sums.group_postings(rows, job.parameters, cutoff)
        if group["fate"] == "posted"
    ]
    sums.refuse_missing_prices(posted, kernel.prices)
    sums.sums_by_dso(posted, counterparties, kernel)
