"""Reads what a month's billings have stored for some points, for a kernel that must keep their series."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.in_force import STORED_SQL, of_billings
from vartti.billing.inputs import billing_of
from vartti.changes.since import Changes
from vartti.lake.entries import Load
from vartti.lake.job import Job
from vartti.market.calendar import days_of_month
from vartti.market.datasets import WAIVERS
from vartti.rules.billing.billed import Billing
from vartti.rules.revisions import BILLS_IN_FORCE_REVISION
from vartti.spark.frames import day_lit, rows_of
from vartti.spark.keeping import cached


class AlreadyBilled(NamedTuple):
    rows: DataFrame
    """Those of `bills`, with their numbers."""
    billings: list[Billing]
    """All the month's, the oldest first. Only those that have such rows know their loads."""
    loads_since: Sequence[Load]
    """What has been loaded or voided after those."""


def already_billed(job: Job, month: str, points: DataFrame, stack: ExitStack) -> AlreadyBilled:
    """Reads the rows of a billed month at some `metering_point_id`s. An empty id stands for portfolios' own bills."""
    runs = [run for run in job.journal.billings if run.scope.month == month]
    stored = of_billings(job.viewpoint, STORED_SQL, runs).drop("made")
    wanted = points.select(F.col("metering_point_id").alias("wanted"))
    rows = stack.enter_context(cached(stored.join(wanted, F.expr("metering_point_id <=> wanted"), "semi")))
    attempts = {row["attempt"] for row in rows_of(rows.select("attempt").distinct())}
    return AlreadyBilled(
        rows,
        [billing_of(run, job.viewpoint if run.attempt in attempts else None) for run in runs],
        Changes(job.viewpoint, theirs).loads if (theirs := [run for run in runs if run.attempt in attempts]) else (),
    )


def billed_at_waived_points(job: Job, month: str, stack: ExitStack) -> AlreadyBilled | None:
    """Reads a month's bills at the points that have a waiver in it. None if it is unbilled, or nothing is waived."""
    is_billed = any(run.scope.month == month for run in job.journal.billings)
    if not (is_billed and job.viewpoint.has(WAIVERS) and job.revision >= BILLS_IN_FORCE_REVISION):
        return None
    first, last = map(day_lit, days_of_month(month))
    waivers = job.viewpoint.current(WAIVERS).where((F.col("first_day") <= last) & (F.col("last_day") >= first))
    return None if waivers.isEmpty() else already_billed(job, month, waivers, stack)
