"""Works out a run's postings: finds what changed, takes what nights have accrued, and calls the kernel."""

from collections.abc import Collection, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.accrual import find_accrual, mark_accrued
from vartti.changes.fingerprints import Result
from vartti.changes.settlement import changes_since_runs, days_to_settle
from vartti.common.errors import counted
from vartti.common.schema import Row
from vartti.common.summary import each_part, step
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.settlement import POSTINGS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Instant
from vartti.market.datasets import BALANCE_RESPONSIBILITY
from vartti.rules.history.periods import reference_periods
from vartti.rules.settlement.ledger import WANTED, SettlementKernel
from vartti.rules.settlement.shapes import ACCOUNT_KEY, LEDGER, OWED
from vartti.settlement.holds import held_by, with_holds
from vartti.spark.frames import union_all
from vartti.spark.keeping import kept_and_counted
from vartti.work.buckets import Buckets, ChosenDays, in_waves, is_small
from vartti.work.excerpts import chosen_versions
from vartti.work.kernels import apply_to_rows, stacked
from vartti.work.sites import cached_sites

_READ_BACK = ("first_quarter", "booked_micro_kwh", "corrected_micro_kwh", "before_micro_kwh", "cents_mwh")


class PointDays(NamedTuple):
    touched: int
    accrued: int
    """Those of them that a night had worked out."""


def settlement_kernel(job: Job, cutoff: Instant, areas: Collection[str]) -> SettlementKernel:
    """Builds the kernel, with the rules, prices and balance responsibility that a job sees."""
    viewpoint = job.viewpoint
    prices, successions = viewpoint.prices(viewpoint.journal.all_loads.measured_days), viewpoint.successions
    reference = viewpoint.collect_current(BALANCE_RESPONSIBILITY)
    brps = reference_periods(reference[BALANCE_RESPONSIBILITY.name], "supplier_id", "grid_area_id")
    loads = viewpoint.load_numbers
    return SettlementKernel(cutoff, frozenset(areas), job.parameters, loads, prices, brps, successions, job.revision)


def posted_so_far(viewpoint: Viewpoint, areas: Collection[str]) -> DataFrame:
    runs = [run for run in viewpoint.journal.settlements if not set(areas).isdisjoint(run.scope.posted_areas)]
    return viewpoint.results(POSTINGS, runs).where(
        F.col("delta_kwh").isNotNull() & F.col("grid_area_id").isin(list(areas))
    )


def ledger_rows(
    buckets: Buckets, kernel: SettlementKernel, posted: DataFrame, versions: DataFrame | None = None
) -> DataFrame:
    return buckets.apply(kernel, LEDGER, by_day={LEDGER: _read_back(posted)}, versions=versions)


def new_postings(
    job: Job, kernel: SettlementKernel, last_runs: Sequence[Run | None], opening: bool = False
) -> Iterator[tuple[PointDays, DataFrame]]:
    """Yields, for each wave of touched days, its point-days and its rows of the ledger. An opening run holds none."""
    since, accrual = changes_since_runs(job, Result.POSTINGS, last_runs), find_accrual(job)
    viewpoint = since.viewpoint if since else job.viewpoint
    if accrual and not accrual.has_the_sites_of(viewpoint):
        accrual = None
    if accrual and since and not since.has_stale_days_in(viewpoint.loads.measured_days):
        accrual = accrual.after(since.registered_from)
    posted = posted_so_far(job.viewpoint, kernel.grid_areas)
    with cached_sites(viewpoint) as sites:
        touched = days_to_settle(job, sites, kernel.cutoff, since, posted, held_by(viewpoint, last_runs))
        if accrual and accrual.nights:
            site_days = mark_accrued(viewpoint, sites, accrual, kernel.cutoff, touched)
        else:
            site_days = touched.selectExpr("site", "day", "false AS accrued").distinct()
        point_days = sites.points_of(site_days)
        with kept_and_counted(point_days, ["day", "accrued"], is_small(job.viewpoint, job.settings)) as (keys, by_day):
            for accrued, others in each_part("Posting", _waves_of_both_kinds(job, keys, by_day)):
                frames = [ledger_rows(others, kernel, posted, chosen_versions(job, others))] if others else []
                if accrual and accrued:
                    frames.append(_from_accrual(accrued, kernel, accrual.rows(), posted))
                days = PointDays(
                    sum(wave.point_days for wave in (accrued, others) if wave), accrued.point_days if accrued else 0
                )
                step(
                    "Posting %s, %s of them accrued",
                    counted(days.touched, "point-day"),
                    f"{days.accrued:,}" if days.accrued else "none",
                )
                yield days, union_all(frames) if opening else with_holds(union_all(frames), job.viewpoint)


def _waves_of_both_kinds(
    job: Job, keys: DataFrame, by_day: Sequence[Row]
) -> list[tuple[ChosenDays | None, ChosenDays | None]]:
    """Pairs a wave of accrued days with one of the others, so that the two take one commit."""
    accrued, others = (
        in_waves(
            job.viewpoint, job.settings, keys.where(f"accrued = {kind}"), (r for r in by_day if r["accrued"] == kind)
        )
        for kind in (True, False)
    )
    return list(zip_longest(accrued, others))


def _from_accrual(wave: ChosenDays, kernel: SettlementKernel, owed: DataFrame, posted: DataFrame) -> DataFrame:
    stored = stacked({OWED: owed, LEDGER: _read_back(posted)}).placed(wave.place_days, wave.count)
    wanted = stacked({WANTED: wave.keys})
    return apply_to_rows(kernel.from_accrual, LEDGER, stored.beside(wanted))


def _read_back(posted: DataFrame) -> DataFrame:
    return posted.select("attempt", "amount_eur", *ACCOUNT_KEY, *_READ_BACK)
