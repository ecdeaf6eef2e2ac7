"""Reads what billings and corrections both need: the catalogue, the billings so far, network contracts and waivers."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Span
from vartti.market.datasets import GRID_AREAS, NETWORK_CONTRACTS, NETWORK_PRODUCTS, SALES_PRODUCTS, WAIVERS
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.services import NETWORK_CONTRACT_COLUMNS
from vartti.rules.billing.tariffs import Catalogue
from vartti.rules.billing.waivers import JUDGED_WAIVERS
from vartti.rules.history.seen_loads import SeenLoads
from vartti.spark.frames import conform

CATALOGUE_DATASETS = (SALES_PRODUCTS, NETWORK_PRODUCTS, GRID_AREAS)


def read_catalogue(job: Job, days: Span | None) -> Catalogue:
    return Catalogue.of(job.parameters, job.viewpoint.prices(days), job.viewpoint.collect_current(*CATALOGUE_DATASETS))


def billing_of(run: Run, viewpoint: Viewpoint | None) -> Billing:
    """Makes the `Billing` of a run. It has the run's loads and successions only if a viewpoint is given."""
    if viewpoint is None:
        return Billing.of(run.scope, run.cutoff, {}, run.attempt, revision=run.revision)
    then = viewpoint.journal.up_to(run.viewpoint)
    voided = frozenset(attempt for entry in then.of_kind("void") for attempt in entry.attempts)
    loads = SeenLoads(viewpoint.journal.all_loads.numbers, then.loads[-1].load if then.loads else 0, voided)
    return Billing.of(run.scope, run.cutoff, loads, run.attempt, viewpoint.successions_of(loads), run.revision)


def network_contracts(viewpoint: Viewpoint) -> DataFrame | None:
    if not viewpoint.has(NETWORK_CONTRACTS):
        return None
    return viewpoint.current(NETWORK_CONTRACTS).select(*NETWORK_CONTRACT_COLUMNS)


def current_waivers(viewpoint: Viewpoint) -> DataFrame | None:
    if not viewpoint.has(WAIVERS):
        return None
    first_loads = viewpoint.records(WAIVERS).groupBy(*WAIVERS.key).agg(F.min("load").alias("first_load"))
    return conform(viewpoint.current(WAIVERS).join(first_loads, list(WAIVERS.key)), JUDGED_WAIVERS)
