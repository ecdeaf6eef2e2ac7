"""The site-days whose series can differ from what was billed. A correction run looks at no others."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.master_rows import MATTERS_TO_A_SERIES, last_closed_sql, master_changes
from vartti.changes.reach import POINT, each_day
from vartti.changes.since import Changes
from vartti.common.schema import INT, LONG, Column, Shape, array
from vartti.lake.entries import Night, Run
from vartti.lake.loads import Loads
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import END_OF_TIME, Day, Instant, days_of_month
from vartti.market.parameters import Parameters
from vartti.spark.frames import among_sql, frame_of, instant_lit, union_all
from vartti.work.sites import Sites

_MONTHS = Shape(
    "months",
    "The measured months.",
    (
        Column("month_first", INT, "Its first day."),
        Column("month_last", INT, "Its last day."),
        Column("billed_at", LONG, "The oldest cutoff of its billings."),
        Column("unseen", array(LONG), "The attempts that have been loaded or voided after them."),
    ),
)


def changes_by_month(viewpoint: Viewpoint, billings: Iterable[Run], *also: tuple[str, Night]) -> dict[str, Changes]:
    """Finds, for each month, what has changed since its billings, and since any night that is paired with it."""
    looks: dict[str, list[Run | Night]] = defaultdict(list)
    for run in billings:
        looks[run.scope.month].append(run)
    for month, night in also:
        looks[month].append(night)
    return {month: Changes(viewpoint, earlier) for month, earlier in looks.items()}


def days_unlike_their_bills(
    viewpoint: Viewpoint,
    parameters: Parameters,
    sites: Sites,
    by_month: Mapping[str, Changes],
    until: Instant,
    also: Sequence[DataFrame],
) -> DataFrame:
    """Finds the site-days that can differ from their bills, and those of `also`.

    The viewpoint must include the voided loads that billings saw.
    """
    # A billing may be as of a later time than `until`, and is then compared as of its own.
    before = max([until, *(run.cutoff for run in viewpoint.journal.billings_compared)])
    versions = unbilled_versions(viewpoint, parameters, by_month).where(F.col("registered_at") < instant_lit(before))
    point_days = [rows.select(POINT, "day") for rows in (versions, *also)]
    if sites.linked is not None and viewpoint.loads.measured_days:
        changes = master_changes(viewpoint, before, MATTERS_TO_A_SERIES).join(sites.linked, POINT, "semi")
        point_days.append(_rearranged_since_billed(viewpoint, parameters, changes, by_month))
    return sites.of(union_all(point_days)).select("site", "day").distinct()


def unbilled_versions(viewpoint: Viewpoint, parameters: Parameters, by_month: Mapping[str, Changes]) -> DataFrame:
    """Reads the versions that a bill may lack: the late ones, and those on time that a billing did not take in."""
    # A series is never billed as of a time before both its day's close and its billing's time.
    differs = " OR ".join(["late", *(_on_time_sql(month, changed, parameters) for month, changed in by_month.items())])
    return viewpoint.versions().where(differs)


def _on_time_sql(month: str, changes: Changes, parameters: Parameters) -> str:
    on_time = Loads(load for load in changes.loads if any(p.month == month and not p.late for p in load.written))
    tests = [among_sql(on_time.numbers)] if on_time else []
    if changes.registered_from < parameters.close(days_of_month(month)[1]):
        tests.append(f"registered_at >= timestamp_micros({changes.registered_from:d})")
    return f"(month = '{month}' AND ({' OR '.join(tests)}))" if tests else "false"


def _rearranged_since_billed(
    viewpoint: Viewpoint, parameters: Parameters, reach: DataFrame, by_month: Mapping[str, Changes]
) -> DataFrame:
    """Keeps the days of a reach that were closed when its row was registered, or billed before the row came."""
    measured: dict[str, list[Day]] = defaultdict(list)
    for part in viewpoint.loads.partitions:
        measured[part.month] += [part.first_day, part.last_day]
    months = []
    for month, days in measured.items():
        since = by_month.get(month)
        billed = (since.registered_from, list(since.loads.numbers)) if since else (END_OF_TIME, [])
        months.append(dict(zip(_MONTHS.names, (min(days), max(days), *billed), strict=True)))
    after_the_bill = "unix_micros(registered_at) >= billed_at OR array_contains(unseen, attempt)"
    in_months = reach.crossJoin(F.broadcast(frame_of(viewpoint.spark, _MONTHS, months))).selectExpr(
        POINT,
        "greatest(first, month_first) AS first",
        f"least(last, month_last, if({after_the_bill}, NULL, {last_closed_sql(parameters)})) AS last",
    )
    return each_day(in_months.where("first <= last"))
