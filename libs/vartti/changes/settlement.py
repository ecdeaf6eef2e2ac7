"""The site-days that a settlement has to look at: those that can differ from their balance, and have been touched."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.reach import master_changes
from vartti.common.release import RULES_REVISION, VERSION, code_hash
from vartti.lake.entries import Load, Run
from vartti.lake.loads import Loads
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Instant, Span
from vartti.market.datasets import MASTER_DATASETS, PRICES
from vartti.market.parameters import Parameters
from vartti.rules.history.spans import united
from vartti.spark.frames import among, day_lit, finnish_day_sql, instant_lit, union_all, within
from vartti.work.sites import Sites
from vartti.work.successions import succeeded_points


@dataclass(frozen=True)
class ChangesSinceRun:
    """What has happened since the runs that a new one follows."""

    cutoff: Instant
    """The oldest of their cutoffs. What was registered from then on is new."""
    loads: Loads
    """Loaded or voided since any of them looked."""
    days: list[Span]
    """Touched at every point: by a replaced price, or by on-time rows, whose keys are too many to be worth reading."""


def changes_since_run(
    viewpoint: Viewpoint, parameters: Parameters, last_runs: Sequence[Run | None]
) -> ChangesSinceRun | None:
    """Finds what has changed since some runs. None means everything: an area, parameter or the code is new."""
    runs = {run.attempt: run for run in last_runs if run}.values()
    rules = parameters.digest(), VERSION, RULES_REVISION, code_hash()
    if None in last_runs or any(
        (run.parameters_hash, run.version, run.revision, run.code_hash) != rules for run in runs
    ):
        return None
    loads: dict[int, Load] = {}
    days: list[Span] = []
    for run in runs:
        changed = viewpoint.journal.loads_changed_since(run)
        loads |= {load.load: load for load in changed}
        if changed.has(PRICES):
            days += viewpoint.at(run.viewpoint).prices().days_changed_in(viewpoint.prices())
    in_order = Loads(loads[number] for number in sorted(loads))
    days += in_order.measured_spans(late=False)
    return ChangesSinceRun(min(run.cutoff for run in runs), in_order, united(days))


def candidates(
    viewpoint: Viewpoint,
    parameters: Parameters,
    sites: Sites,
    cutoff: Instant,
    since: ChangesSinceRun | None,
    postings: DataFrame,
    held: Sequence[DataFrame] = (),
) -> DataFrame:
    """Finds the `site` and `day` of each day to settle. The viewpoint must include the loads voided since.

    The days that the last runs `held` are always taken, to be posted or listed again.
    """
    is_new = F.lit(True)
    if since:
        is_new = among(since.loads.numbers) | (F.col("registered_at") >= instant_lit(since.cutoff))
    late_values = viewpoint.versions(late=True).where(F.col("registered_at") < instant_lit(cutoff))
    can_differ = [
        late_values.select("metering_point_id", "day", is_new.alias("new")),
        postings.select("metering_point_id", "day", F.lit(False).alias("new")),
        *(rows.select("metering_point_id", "day", F.lit(True).alias("new")) for rows in held),
    ]
    changes = None
    if viewpoint.has(*MASTER_DATASETS):
        changes = master_changes(viewpoint, before=cutoff)
        if measured := viewpoint.loads.measured_spans():
            can_differ.append(days_changed_late(changes, parameters, measured).withColumn("new", F.lit(False)))

    site_days = sites.of(union_all(can_differ).where(F.col("day") <= day_lit(parameters.last_closed_day(cutoff))))
    if since is None:
        return site_days
    touched = F.col("new") | within(since.days)
    if changes is not None:
        # All its days, since a change of contracts can move the six-week limit of any of them.
        points = [changes.where(is_new).select("metering_point_id"), *succeeded_points(viewpoint, since.loads)]
        rearranged = sites.of(union_all(points)).selectExpr("site", "true AS rearranged").distinct()
        site_days = site_days.join(rearranged, "site", "left")
        touched |= F.col("rearranged").isNotNull()
    return site_days.where(touched)


def days_changed_late(changes: DataFrame, parameters: Parameters, measured: Sequence[Span]) -> DataFrame:
    """Finds the measured days that a row reaches, which had closed at its registration and were not too old."""
    registered = f"unix_date({finnish_day_sql('registered_at')})"
    oldest = f"{registered} - {366 * max(parameters.correction_years.values)}"
    newest = f"{registered} - {min(parameters.balance_open_days.values) + 1}"
    reach = changes.selectExpr(
        "metering_point_id",
        f"greatest(first, {measured[0][0]}, {oldest}) AS first",
        f"least(last, {measured[-1][1]}, {newest}) AS last",
    )
    days = reach.where("first <= last").selectExpr("metering_point_id", "explode(sequence(first, last)) AS number")
    return days.selectExpr("metering_point_id", "date_from_unix_date(number) AS day").where(within(measured))
