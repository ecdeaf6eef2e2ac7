"""The site-days whose series can differ from what was billed. A correction run looks at no others."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.in_force import billings_compared
from vartti.changes.reach import master_changes
from vartti.common.schema import INT, LONG, Column, Shape, array
from vartti.lake.entries import Load, Run
from vartti.lake.journal import Journal
from vartti.lake.loads import Loads
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import END_OF_TIME, Day, Instant, days_of_month
from vartti.market.parameters import Parameters
from vartti.spark.frames import among_sql, finnish_day_sql, frame_of, instant_lit, union_all
from vartti.work.sites import Sites

_MATTERS_TO_A_SERIES = (
    "cancelled", "first_day", "kind", "disconnected", "connection_id", "plant_kva", "paired_point_id",
    "netted", "model", "surplus_point_id", "share_pct",
)  # fmt: skip
_MONTHS = Shape(
    "months",
    "The measured months.",
    (
        Column("month_first", INT, "Its first day."),
        Column("month_last", INT, "Its last day."),
        Column("billed_at", LONG, "`Unseen.since`."),
        Column("unseen", array(LONG), "The attempts of `Unseen.loads`."),
    ),
)


class Unseen(NamedTuple):
    """What a month's billings did not take in."""

    since: Instant
    """What was registered from then on."""
    loads: list[Load]
    """What has been loaded or voided after them."""


def unseen_by_month(journal: Journal) -> dict[str, Unseen]:
    return unseen_by(journal, billings_compared(journal))


def unseen_by(journal: Journal, billings: Iterable[Run], known: Mapping[str, Unseen] = {}) -> dict[str, Unseen]:
    """Adds, month by month, what some billings did not take in to what is known already."""
    unseen = dict(known)
    for run in billings:
        since, loads = unseen.get(run.scope.month, (END_OF_TIME, []))
        changed = {load.load: load for load in (*loads, *journal.loads_changed_since(run))}
        unseen[run.scope.month] = Unseen(min(since, run.cutoff), list(changed.values()))
    return unseen


def changed_days(
    viewpoint: Viewpoint,
    parameters: Parameters,
    sites: Sites,
    unseen: Mapping[str, Unseen],
    until: Instant,
    also: Sequence[DataFrame],
) -> DataFrame:
    """Finds the site-days that can differ from their bills, and those of `also`.

    The viewpoint must include the voided loads that billings saw.
    """
    # A billing may be as of a later time than `until`, and is then compared as of its own.
    before = max([until, *(run.cutoff for run in billings_compared(viewpoint.journal))])
    versions = unbilled_versions(viewpoint, parameters, unseen).where(F.col("registered_at") < instant_lit(before))
    point_days = [rows.select("metering_point_id", "day") for rows in (versions, *also)]
    if sites.linked is not None and viewpoint.loads.measured_days:
        point_days.append(_rearranged(viewpoint, parameters, sites.linked, unseen, before))
    return sites.of(union_all(point_days)).select("site", "day").distinct()


def unbilled_versions(viewpoint: Viewpoint, parameters: Parameters, unseen: Mapping[str, Unseen]) -> DataFrame:
    """Reads the versions that a bill may lack: the late ones, and those on time that a billing did not take in."""
    # A series is never billed as of a time before both its day's close and its billing's time.
    differs = " OR ".join(["late", *(_on_time_sql(month, own, parameters) for month, own in unseen.items())])
    return viewpoint.versions().where(differs)


def _on_time_sql(month: str, unseen: Unseen, parameters: Parameters) -> str:
    attempts = Loads(
        load for load in unseen.loads if any(p.month == month and not p.late for p in load.written)
    ).numbers
    tests = [among_sql(attempts)] if attempts else []
    if unseen.since < parameters.close(days_of_month(month)[1]):
        tests.append(f"registered_at >= timestamp_micros({unseen.since:d})")
    return f"(month = '{month}' AND ({' OR '.join(tests)}))" if tests else "false"


def _rearranged(
    viewpoint: Viewpoint, parameters: Parameters, linked: DataFrame, unseen: Mapping[str, Unseen], before: Instant
) -> DataFrame:
    """Finds the days whose netting or sharing has been changed by master data since they were billed."""
    measured: dict[str, list[Day]] = defaultdict(list)
    for part in viewpoint.loads.partitions:
        measured[part.month] += [part.first_day, part.last_day]
    months = []
    for month, days in measured.items():
        since, loads = unseen.get(month, Unseen(END_OF_TIME, []))
        attempts = list(Loads(loads).numbers)
        months.append({"month_first": min(days), "month_last": max(days), "billed_at": since, "unseen": attempts})

    changes = master_changes(viewpoint, before, _MATTERS_TO_A_SERIES).join(linked, "metering_point_id", "semi")
    last_closed = f"unix_date({finnish_day_sql('registered_at')}) - {min(parameters.balance_open_days.values) + 1}"
    after_the_bill = "unix_micros(registered_at) >= billed_at OR array_contains(unseen, attempt)"
    reach = changes.crossJoin(F.broadcast(frame_of(viewpoint.spark, _MONTHS, months))).selectExpr(
        "metering_point_id",
        "greatest(first, month_first) AS first",
        f"least(last, month_last, if({after_the_bill}, NULL, {last_closed})) AS last",
    )
    numbers = reach.where("first <= last").selectExpr("metering_point_id", "explode(sequence(first, last)) AS number")
    return numbers.selectExpr("metering_point_id", "date_from_unix_date(number) AS day")
