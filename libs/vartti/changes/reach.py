"""Which rows of master and reference data say something new, and which days they can reach."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import OPEN_END, Instant
from vartti.market.datasets import Dataset
from vartti.rules.history.precedence import MASTER_PRECEDENCE, order_sql
from vartti.spark.frames import among, instant_lit
from vartti.work.sites import master_rows

MATTERS_TO_SETTLEMENT = (
    "cancelled", "first_day", "grid_area_id", "kind", "method", "high_voltage", "disconnected", "connection_id",
    "plant_kva", "paired_point_id", "from_grid_area_id", "supplier_id", "customer_id",
    "netted", "model", "surplus_point_id", "share_pct",
)  # fmt: skip
"""The columns, besides `last_day`, whose change counts. A new `annual_kwh` on every point thus touches nothing."""

_KEY = "metering_point_id, dataset, community_id, contract_id, if(dataset = 'contracts', NULL, first_day)"
_VERSIONS = f"(PARTITION BY {_KEY} ORDER BY {', '.join(order_sql(MASTER_PRECEDENCE))})"
_RIVALS = "(PARTITION BY metering_point_id, dataset, first_day)"


def master_changes(viewpoint: Viewpoint, before: Instant, matters: Sequence[str] = MATTERS_TO_SETTLEMENT) -> DataFrame:
    """Finds the rows registered before an instant that do not just repeat their key's previous row.

    Each comes with metering_point_id, attempt, registered_at, and `first` and `last`: integer days outside which it
    changes nothing.
    """
    rows = master_rows(viewpoint).where(F.col("registered_at") < instant_lit(before))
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


def reference_changes(viewpoint: Viewpoint, dataset: Dataset, rivals: str | None = None) -> DataFrame:
    """Finds the rows of a reference dataset that do not just repeat their key's last, and the rows that they beat.

    Each comes with its own columns, the `attempt` of the change, and `first` and `last` as above. Rows that share a
    first day and the column `rivals` compete whatever their keys, so there even a repeat counts.
    """
    versions = f"(PARTITION BY {', '.join(dataset.key)} ORDER BY load)"
    rows = viewpoint.records(dataset).withColumns(
        {"counts": ~among(viewpoint.voided_attempts), "content": F.struct(*dataset.names)}
    )
    repeats = f"content <=> lag(content) OVER {versions} AND lag(counts) OVER {versions}"
    if rivals:
        key, same_start = dataset.key[0], f"(PARTITION BY {rivals}, first_day)"
        repeats += f" AND min({key}) OVER {same_start} <=> max({key}) OVER {same_start}"
    earlier = f"{versions[:-1]} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
    before = f"last(if(counts, content, NULL), true) OVER {earlier}"
    compared = rows.selectExpr("attempt", "content", f"{before} AS before", f"{repeats} AS repeats")
    both = compared.where("NOT repeats <=> true").selectExpr("attempt", "inline(array_compact(array(content, before)))")
    return both.selectExpr("*", "coalesce(unix_date(first_day), 0) AS first", f"{OPEN_END} AS last")
