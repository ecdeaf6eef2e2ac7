"""Fetches one site's rows to the driver, so that the rules can run on them without Spark."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, WrongCall, counted, some_of
from vartti.common.summary import step
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.journal_table import folded_loads
from vartti.lake.tables.settlement import POSTINGS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Instant, Span, day_at, from_date, parse_day, span_text
from vartti.market.datasets import CONTRACTS, HOLDS, METERING_POINTS
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.history.master import MASTER_COLUMNS
from vartti.rules.history.prices import Prices
from vartti.rules.history.readings import VERSION_COLUMNS
from vartti.rules.revisions import RULES_REVISION
from vartti.spark.frames import among, in_parallel, rows_of, within
from vartti.work.sites import find_sites, master_rows

MOST_DAYS = 4_000
"""Past the ten-year limit."""
MOST_POINT_DAYS = 100_000
_LAST_DAY = parse_day("2199-12-31")


@dataclass(frozen=True)
class Evidence:
    point_id: str
    days: Span
    run: Run | None
    cutoff: Instant
    """The run's, or now."""
    parameters: Parameters
    journal: Journal
    """As it is now."""
    seen: Viewpoint
    """What the run saw, or all that counts now."""
    versions: pa.Table
    """The site's, in any load: also voided ones, and those that came after the run."""
    records: pa.Table
    prices: Prices
    postings: pa.Table
    """The point's, by the runs that were published by then and by the run itself."""
    holds: list[dict[str, Any]]
    names: dict[str, str]
    load_names: dict[int, str | None]

    @property
    def revision(self) -> int:
        return self.run.revision if self.run else RULES_REVISION


def fetch_evidence(job: Job, point_id: str, days: Span, run: Run | None) -> Evidence:
    if (length := days[1] - days[0] + 1) > MOST_DAYS:
        raise Refusal(f"{span_text(days)} is {length:,} days, and at most {MOST_DAYS:,} are explained. Give fewer.")
    if days[1] > _LAST_DAY:
        raise WrongCall(f"{span_text(days)} goes past the year 2199. Check the year.")
    step("Fetching the history of point %s", point_id)
    seen = job.viewpoint.at(run.viewpoint) if run else job.viewpoint
    every_load = job.viewpoint.with_loads(job.journal.all_loads)
    site = _site_of(seen, point_id)
    if len(site) * length > MOST_POINT_DAYS:
        raise Refusal(
            f"Point {point_id} is netted or shares with about {counted(len(site) - 1, 'other')}, whose days are all "
            f"needed. Give at most {counted(max(1, MOST_POINT_DAYS // len(site)), 'day')} at a time."
        )
    in_site = F.col("metering_point_id").isin(site)
    runs = [*seen.journal.settlements, *([run] if run else [])]
    own_days = (F.col("metering_point_id") == point_id) & within([days])
    prices = seen.prices(days)
    versions, records, postings, holds = in_parallel(
        lambda: every_load.versions([days]).where(in_site).select(*VERSION_COLUMNS).toArrow(),
        lambda: master_rows(every_load).where(in_site).select(*MASTER_COLUMNS).toArrow(),
        lambda: job.viewpoint.results(POSTINGS, runs).where(own_days & F.col("delta_kwh").isNotNull()).toArrow(),
        lambda: _holds(seen, point_id) if seen.has(HOLDS) and not (run and run.opening) else [],
    )
    if not (len(versions) or len(records) or len(postings)):
        raise _unknown_point(job.viewpoint, point_id, days)
    parameters = job.conf.with_recorded(run.parameters).parameters if run else job.parameters
    cutoff = run.cutoff if run else job.now
    suppliers = records["supplier_id"].drop_null().unique().to_pylist()
    successors = [seen.successions.on(supplier, day_at(cutoff)) for supplier in suppliers]
    names = job.viewpoint.party_names([*suppliers, *successors])
    folded = folded_loads(job.store, job.journal, among(versions["attempt"].to_pylist()))
    load_names = {load.load: load.entry.name for load in (*job.journal.all_loads, *folded)}
    fetched = versions, records, prices, postings, holds, names, load_names
    return Evidence(point_id, days, run, cutoff, parameters, job.journal, seen, *fetched)


def _holds(viewpoint: Viewpoint, point_id: str) -> list[dict[str, Any]]:
    return plain_rows(
        viewpoint.current(HOLDS).where(F.col("metering_point_id") == point_id).toArrow().sort_by("first_day")
    )


def posted_days(job: Job, run: Run, point_id: str) -> Span:
    """Returns the span of the days that the run posted or left unpaid for the point."""
    posted = job.viewpoint.results(POSTINGS, [run]).where(F.col("metering_point_id") == point_id)
    (found,) = rows_of(posted.agg(F.min("day").alias("first"), F.max("day").alias("last")))
    if found["first"] is None:
        raise Refusal(f"{run.name} has nothing for point {point_id}. Check the id, or give --day to see why.")
    return from_date(found["first"]), from_date(found["last"])


def _site_of(viewpoint: Viewpoint, point_id: str) -> list[str]:
    """Returns the ids of the site's points, and of its communities as `master_rows` marks them."""
    linked = find_sites(viewpoint).linked
    if linked is None:
        return [point_id]
    sites = linked.groupBy("site").agg(F.collect_list("metering_point_id").alias("points"))
    found = rows_of(sites.where(F.array_contains("points", point_id)))
    return found[0]["points"] if found else [point_id]


def _unknown_point(viewpoint: Viewpoint, given: str, days: Span) -> Refusal:
    named = (F.col("contract_id") == given) | (F.col("customer_id") == given)
    distance = F.when(named, 0).otherwise(F.levenshtein("metering_point_id", F.lit(given), 2))
    candidates = viewpoint.records(METERING_POINTS, CONTRACTS).select("metering_point_id", distance.alias("distance"))
    near = rows_of(candidates.where("distance >= 0").distinct().orderBy("distance", "metering_point_id").limit(3))
    points = some_of(row["metering_point_id"] for row in near if row["distance"] == near[0]["distance"])
    if not near:
        hint = "Check the id; the view metering_points lists them."
    elif near[0]["distance"]:
        hint = f"Did you mean {points}?"
    else:
        hint = f"That is a contract or a customer: give its point, {points}."
    return Refusal(f"The lake has no point {given}: no master data, and no values on {span_text(days)}. {hint}")
