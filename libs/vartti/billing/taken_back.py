"""The corrections that a new billing takes in, and that the next `correct` will therefore take back."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.cover import within_limits
from vartti.billing.in_force import IS_BILL
from vartti.common.errors import counted, some_of
from vartti.lake.tables.billing import CORRECTIONS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import days_of_month
from vartti.rules.billing.billed import Billing
from vartti.spark.frames import instant_lit, rows_of, within

_KEY = ("metering_point_id", "customer_id", "part", "ground", "supplier_id", "grid_area_id")
_MOST_NAMED = 10


def taken_back(viewpoint: Viewpoint, billing: Billing, rows: DataFrame) -> tuple[int, list[str]]:
    """Counts the corrections that a billing's rows take in, and gives a warning that names the first."""
    runs = {run.attempt: run for run in viewpoint.journal.corrections if billing.month in run.scope.months}
    if not runs:
        return 0, []
    postings = viewpoint.results(CORRECTIONS, runs.values()).where("dataset = 'postings'")
    covered = within([days_of_month(billing.month)]) & within_limits(billing, ("billed_by", "metering_point_id"))
    if billing.contracts or billing.complete_only:
        # A posting names no contract, so its bill is told by the point, the customer and the part.
        billed = rows.where(IS_BILL).selectExpr("metering_point_id", "customer_id", "dataset AS part")
        postings = postings.join(billed, billed.columns, "semi")
    standing = (
        postings.where(covered)
        .groupBy(*_KEY)
        .agg(
            F.expr("sum(delta_kwh) <> 0 OR sum(amount) <> 0 AS stands"),
            F.min("changed_at").alias("changed_at"),
            F.collect_set("attempt").alias("attempts"),
        )
    )
    absorbed = standing.where(F.col("stands") & (F.col("changed_at") < instant_lit(billing.as_of)))
    if not (first := rows_of(absorbed.orderBy(*_KEY).limit(_MOST_NAMED + 1))):
        return 0, []
    count = absorbed.count() if len(first) > _MOST_NAMED else len(first)
    named = [
        f"{row['metering_point_id']} ({row['part']}, run {some_of(runs[one].name for one in sorted(row['attempts']))})"
        for row in first[:_MOST_NAMED]
    ]
    more = f" and {count - len(named):,} more" if count > len(named) else ""
    return count, [
        f"These bills take in {counted(count, 'correction')} already made, which the next `vartti correct` will "
        f"take back: {', '.join(named)}{more}."
    ]
