"""Works out a run's postings: read what changed, call the kernel."""

from collections.abc import Collection, Iterator, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import counted
from vartti.common.summary import progress
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.settlement import POSTINGS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Instant, span_text
from vartti.market.datasets import BALANCE_RESPONSIBILITY
from vartti.market.parameters import Parameters
from vartti.rules.history.periods import reference_periods
from vartti.rules.settlement.ledger import SettlementKernel
from vartti.rules.settlement.shapes import ACCOUNT_KEY, LEDGER
from vartti.spark.frames import in_parallel
from vartti.work.buckets import Buckets, waves
from vartti.work.candidates import candidates, changes_since_run
from vartti.work.sites import cached_sites

_READ_BACK = ("first_quarter", "booked_micro_kwh", "corrected_micro_kwh", "before_micro_kwh", "cents_mwh")


def settlement_kernel(
    viewpoint: Viewpoint, parameters: Parameters, cutoff: Instant, areas: Collection[str]
) -> SettlementKernel:
    """Builds the kernel, with the prices and balance responsibility of a viewpoint."""
    prices, reference = in_parallel(
        lambda: viewpoint.prices(viewpoint.journal.all_loads.measured_days),
        lambda: viewpoint.collect_current(BALANCE_RESPONSIBILITY),
    )
    brps = reference_periods(reference[BALANCE_RESPONSIBILITY.name], "supplier_id", "grid_area_id")
    return SettlementKernel(cutoff, frozenset(areas), parameters, viewpoint.load_numbers, prices, brps)


def posted_so_far(viewpoint: Viewpoint, areas: Collection[str]) -> DataFrame:
    runs = [run for run in viewpoint.journal.settlements if not set(areas).isdisjoint(run.scope.posted_areas)]
    return viewpoint.results(POSTINGS, runs).where(
        F.col("delta_kwh").isNotNull() & F.col("grid_area_id").isin(list(areas))
    )


def ledger_rows(buckets: Buckets, kernel: SettlementKernel, posted: DataFrame) -> DataFrame:
    earlier = posted.select(F.lit("postings").alias("dataset"), "attempt", "amount_eur", *ACCOUNT_KEY, *_READ_BACK)
    return buckets.apply(kernel, LEDGER, day_rows=[earlier])


def new_postings(
    job: Job, kernel: SettlementKernel, last_runs: Sequence[Run | None]
) -> Iterator[tuple[int, DataFrame]]:
    """Yields, for each wave of touched days, its number of point-days and its rows of the ledger."""
    since = changes_since_run(job.viewpoint, job.parameters, last_runs)
    # What a voided load linked or changed has to be looked at too.
    viewpoint = job.viewpoint.with_loads(since.loads if since else ())
    posted = posted_so_far(job.viewpoint, kernel.grid_areas)
    with cached_sites(viewpoint) as sites:
        touched = candidates(viewpoint, job.parameters, sites, kernel.cutoff, since, posted)
        with waves(job.viewpoint, job.settings, sites, touched) as all_waves:
            for number, wave in enumerate(all_waves, start=1):
                progress.info(
                    "Working out %s in %s%s",
                    counted(wave.point_days, "point-day"),
                    span_text((wave.days[0][0], wave.days[-1][1])),
                    f", part {number} of {len(all_waves)}" if len(all_waves) > 1 else "",
                )
                yield wave.point_days, ledger_rows(wave, kernel, posted)
