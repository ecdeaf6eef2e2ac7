"""Which rows of master data say something new, and the days that they reach at their own points."""

from collections.abc import Callable, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.changes.reach import POINT, each_day, narrowed
from vartti.common.schema import is_a
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import OPEN_END, Instant, Span, midnight
from vartti.market.datasets import CONTRACTS, MASTER_DATASETS
from vartti.market.parameters import Parameters
from vartti.rules.history.precedence import MASTER_PRECEDENCE, order_sql
from vartti.rules.history.spans import common
from vartti.spark.frames import among, finnish_day_sql, instant_lit, union_all, within
from vartti.spark.keeping import fetched_if_few, frame_like
from vartti.work.sites import master_rows

MATTERS_TO_SETTLEMENT = (
    "cancelled", "first_day", "grid_area_id", "kind", "method", "high_voltage", "disconnected", "connection_id",
    "plant_kva", "paired_point_id", "from_grid_area_id", "supplier_id", "customer_id",
    "netted", "model", "surplus_point_id", "share_pct",
)  # fmt: skip
"""The columns, besides `last_day`, whose change counts. A new `annual_kwh` on every point thus touches nothing."""
MATTERS_TO_BILLS = (*MATTERS_TO_SETTLEMENT, "customer_kind", "product_id")
MATTERS_TO_A_SERIES = (
    "cancelled", "first_day", "kind", "disconnected", "connection_id", "plant_kva", "paired_point_id",
    "netted", "model", "surplus_point_id", "share_pct",
)  # fmt: skip
MATTERS_TO_FINDINGS = ("cancelled", "first_day", "kind", "disconnected")
ROWS_WORTH_NARROWING = 50_000
REGISTERED_DAY = f"unix_date({finnish_day_sql('registered_at')})"

_KEY = f"metering_point_id, dataset, community_id, contract_id, if({is_a(CONTRACTS)}, NULL, first_day)"
_VERSIONS = f"(PARTITION BY {_KEY} ORDER BY {order_sql(MASTER_PRECEDENCE)})"
_RIVALS = "(PARTITION BY metering_point_id, dataset, first_day)"


def few_points(viewpoint: Viewpoint, find: Callable[[], DataFrame]) -> DataFrame | None:
    """Fetches some points' ids, so that only their master data is compared. None if that would spare little."""
    if sum(viewpoint.loads.rows[dataset.name] for dataset in MASTER_DATASETS) <= ROWS_WORTH_NARROWING:
        return None
    points = find().select(POINT)
    return None if (rows := fetched_if_few(points)) is None else frame_like(points, rows)


def master_changes(
    viewpoint: Viewpoint,
    before: Instant,
    matters: Sequence[str] = MATTERS_TO_SETTLEMENT,
    points: DataFrame | None = None,
) -> DataFrame:
    """Gives the reach of the rows registered before an instant that do not just repeat their key's previous row."""
    rows = master_rows(viewpoint).where(F.col("registered_at") < instant_lit(before))
    rows = rows if points is None else rows.join(F.broadcast(points), POINT, "semi")
    compared = (
        rows.withColumns({"counts": ~among(viewpoint.voided_attempts), "content": F.struct(*matters)})
        .withColumn("end", F.expr(f"coalesce(unix_date(last_day), {OPEN_END})"))
        .repartition("metering_point_id")
        .selectExpr(
            "metering_point_id", "attempt", "registered_at", "end",
            f"lag(end) OVER {_VERSIONS} AS previous_end",
            f"min(unix_date(first_day)) OVER {_VERSIONS} AS earliest",
            # Between two contracts with one first day, even a repeat decides which of them holds.
            f"coalesce(content <=> lag(content) OVER {_VERSIONS} AND lag(counts) OVER {_VERSIONS}"
            f" AND min(contract_id) OVER {_RIVALS} <=> max(contract_id) OVER {_RIVALS}, false) AS only_end_differs",
        )
    )  # fmt: skip
    # A period also ends the one before it for good, so a new or moved one reaches every later day.
    return compared.where("NOT (only_end_differs AND end = previous_end) AND earliest IS NOT NULL").selectExpr(
        "metering_point_id", "attempt", "registered_at",
        "if(only_end_differs, least(end, previous_end) + 1, earliest) AS first",
        f"if(only_end_differs, greatest(end, previous_end), {OPEN_END}) AS last",
    )  # fmt: skip


def days_changed_late(
    viewpoint: Viewpoint,
    parameters: Parameters,
    before: Instant,
    days: Sequence[Span],
    also: Callable[[], DataFrame] | None,
) -> DataFrame:
    """Gives the measured days that a change of master data reached when they were closed, and not yet too old.

    It has all those among some `days`, and all those of the points that `also` gives. It may have more.
    """
    measured = viewpoint.loads.measured_spans()
    first_day = min((first for first, _ in common(days, measured)), default=OPEN_END)
    first_close = midnight(first_day + min(parameters.balance_open_days.values)) if first_day < OPEN_END else before
    may_be_late = master_rows(viewpoint).where(F.col("registered_at") >= instant_lit(first_close))
    points = few_points(viewpoint, lambda: union_all([may_be_late.select(POINT), *([also()] if also else [])]))
    changes = master_changes(viewpoint, before, points=points)
    oldest = f"{REGISTERED_DAY} - {366 * max(parameters.correction_years.values)}"
    reach = narrowed(changes, (measured[0][0], measured[-1][1]), oldest, last_closed_sql(parameters))
    return each_day(reach).where(within(measured))


def last_closed_sql(parameters: Parameters) -> str:
    """Gives a day after which none had closed when a row was registered."""
    return f"{REGISTERED_DAY} - {min(parameters.balance_open_days.values) + 1}"
