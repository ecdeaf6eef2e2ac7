"""Reads what a correction run's kernels take with them."""

from collections.abc import Collection
from typing import Any

from pyspark.sql import functions as F

from vartti.billing.inputs import billing_of, read_catalogue
from vartti.lake.job import Job
from vartti.lake.viewpoint import Viewpoint
from vartti.market import datasets
from vartti.market.calendar import Instant
from vartti.rules.billing.billed import Billed
from vartti.rules.corrections.month_context import CorrectionRun
from vartti.rules.corrections.postings import CorrectionKernel
from vartti.rules.scopes import CorrectionScope
from vartti.spark.frames import rows_of

_NAMING_PARTIES = (
    *(datasets.CONTRACTS, datasets.BALANCE_SUPPLIERS, datasets.BALANCE_RESPONSIBILITY),
    *(datasets.GRID_AREAS, datasets.NETWORK_PRODUCTS),
)


def read_correction_kernel(
    job: Job, until: Instant, scope: CorrectionScope, opening: bool
) -> tuple[CorrectionKernel, list[str]]:
    """Builds a run's kernel, and lists the suppliers and DSOs that the lake names."""
    catalogue, named = read_catalogue(job, job.journal.all_loads.measured_days), _named_parties(job.viewpoint)
    once_named = (party for run in job.journal.corrections for party in run.scope.covered)
    billed = _billed(job, until)
    loads, successions = job.viewpoint.load_numbers, job.viewpoint.successions
    parties, points = frozenset(scope.parties), frozenset(scope.points)
    run = CorrectionRun(until, parties, loads, catalogue, billed, job.revision, successions, points)
    named = sorted({*named, *map(run.successor, named)})
    return CorrectionKernel(run, opening, _terms(job.viewpoint, {*named, *once_named}), scope.min_cents), named


def _named_parties(viewpoint: Viewpoint) -> list[str]:
    if not viewpoint.has(*_NAMING_PARTIES):
        return []
    named = viewpoint.records(*_NAMING_PARTIES).selectExpr("coalesce(supplier_id, dso_id) AS party_id").distinct()
    return sorted(row["party_id"] for row in rows_of(named) if row["party_id"])


def _terms(viewpoint: Viewpoint, parties: Collection[str]) -> dict[str, dict[str, Any]]:
    if not viewpoint.has(datasets.PARTIES):
        return {}
    theirs = viewpoint.current(datasets.PARTIES).where(F.col("party_id").isin(sorted(parties)))
    rows = rows_of(theirs.select("party_id", "language", "min_credit_eur", "min_charge_eur"))
    return {row["party_id"]: row for row in rows}


def _billed(job: Job, until: Instant) -> Billed:
    """Tells which billings each run saw: the first few, since a billing that a run has seen cannot be withdrawn."""
    journal, billings = job.journal, job.journal.billings
    compared = {run.attempt for run in journal.billings_compared}
    runs = [(run.cutoff, run.viewpoint) for run in journal.corrections] + [(until, journal.number)]
    seen = {sum(billing.entry.number <= viewpoint for billing in billings): cutoff for cutoff, viewpoint in runs}
    return Billed(
        [billing_of(run, job.viewpoint if run.attempt in compared else None) for run in billings],
        [(cutoff, count) for count, cutoff in seen.items()],
        job.parameters,
    )
