"""A correction settlement, from its choice of areas to its publication."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame

from vartti.changes.fingerprints import Result
from vartti.common.summary import Summary, step
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.settlement import IS_POSTING, POSTINGS, SETTLEMENT_SUMS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Day, Instant
from vartti.market.datasets import HOLDS, SUCCESSIONS
from vartti.rules.scopes import SettlementScope
from vartti.runs.kinds import RunKind, RunRequest, RunResult
from vartti.runs.lifecycle import make_run
from vartti.settlement import sums
from vartti.settlement.areas import choose_areas
from vartti.settlement.counterparties import Counterparties, changed_vat
from vartti.settlement.export_stamps import refuse_export_stamps
from vartti.settlement.invariants import settlement_faults
from vartti.settlement.periods import latest_period
from vartti.settlement.postings import PointDays, new_postings, settlement_kernel
from vartti.settlement.summary import SettlementOutcome
from vartti.settlement.verify import settlement_again
from vartti.spark.frames import in_parallel
from vartti.work.mergers import merger_findings


def _builds_on(_: Viewpoint, later: Run, earlier: Run) -> bool:
    """Tells whether two settlements share an area, so that the later one subtracts the earlier one's postings."""
    return earlier.kind == "settlement" and not set(later.grid_areas).isdisjoint(earlier.grid_areas)


SETTLEMENT = RunKind(
    name="settlement",
    result=Result.POSTINGS,
    tables=(SETTLEMENT_SUMS, POSTINGS),
    sender_column="dso_id",
    draft_views=("draft_invoices", "draft_postings"),
    builds_on=_builds_on,
    faults=settlement_faults,
    work_out_again=settlement_again,
    remedy="hold its days with a row of holds, until it is cleared",
    decisions=(HOLDS, SUCCESSIONS),
    changed_terms=changed_vat,
)


def settle(
    job: Job,
    name: str,
    *,
    cutoff: Instant,
    periodic: bool,
    grid_areas: Sequence[str],
    opening: bool,
    draft: bool,
    all_late: bool,
    invoice_day: Day | None = None,
) -> Summary:
    """Settles the changes registered before a cutoff between grid operators and suppliers."""
    request = RunRequest(
        name, cutoff, SettlementScope(sorted(set(grid_areas))), draft, opening, invoice_day=invoice_day
    )
    return make_run(job, SETTLEMENT, request, partial(_work_out, job, request, periodic, all_late))


@contextmanager
def _work_out(
    job: Job, request: RunRequest[SettlementScope], periodic: bool, all_late: bool, cutoff: Instant
) -> Iterator[RunResult]:
    areas = choose_areas(job.journal, cutoff, request.scope.limited_to, request.opening)
    names = list(areas.last_runs)

    step("Finding what has changed")
    if not all_late:
        refuse_export_stamps(job.viewpoint, job.parameters, cutoff, names)
    kernel, counterparties = settlement_kernel(job, cutoff, names), Counterparties.of(job.viewpoint)
    point_days = PointDays(0, 0)
    for days, rows in new_postings(job, kernel, list(areas.last_runs.values()), request.opening):
        SETTLEMENT.start(job)
        job.write(POSTINGS, rows)
        point_days = PointDays(point_days.touched + days.touched, point_days.accrued + days.accrued)

    step("Summing totals and invoices")
    previous = latest_period(job.parameters, cutoff - 1)
    groups = sums.group_postings(job.written(POSTINGS), job.parameters, previous.cutoff) if point_days.touched else []
    posted = sums.of_fate(groups, "posted")
    sums.refuse_missing_prices(posted, kernel.prices)
    summed = sums.sum_up(posted, counterparties, kernel, request.opening)
    names_shown, mergers = in_parallel(
        lambda: job.viewpoint.party_names(party for invoice in summed.invoices for party in invoice[:2]),
        lambda: merger_findings(job.viewpoint) if any(group["rows_after_switches"] for group in groups) else [],
    )
    held_below = sums.held_below_minimum(groups, counterparties, kernel, summed.invoices)
    yield RunResult(
        documents=summed.documents,
        profile=sums.profile(posted) if posted else None,
        writes=[partial(job.write_rows, SETTLEMENT_SUMS, summed.rows)],
        amounts=_amounts(job.written(POSTINGS)) if posted else None,
        summarise=SettlementOutcome(
            job.parameters,
            periodic,
            areas,
            point_days,
            groups,
            summed.invoices,
            previous,
            held_below,
            mergers,
            names_shown,
        ).summary,
        grid_areas=names,
        scope=replace(
            request.scope,
            posted_areas=sorted({group["grid_area_id"] for group in posted}),
            held=sum(group["rows"] for group in sums.of_fate(groups, "held")),
            reverse_charged=counterparties.reverse_charged,
        ),
    )


def _amounts(rows: DataFrame) -> DataFrame:
    days = "day AS first_day", "day AS last_day"
    return rows.where(IS_POSTING).selectExpr("grid_area_id", "supplier_id", "metering_point_id", *days, "amount_eur")
