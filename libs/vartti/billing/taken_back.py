"""The corrections that a new billing takes in, and that the next `correct` will therefore take back."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.cover import within_limits
from vartti.billing.inputs import billing_of
from vartti.common.errors import counted, some_of
from vartti.common.schema import is_a
from vartti.lake.entries import Run
from vartti.lake.tables.billing import BILLS, CORRECTIONS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import days_of_month
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.corrections.accounts import CorrectionAccount
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.spark.frames import instant_lit, rows_of, within

_KEY = list(CorrectionAccount._fields)
_MOST_NAMED = 10


def taken_back(viewpoint: Viewpoint, billing: Billing, rows: DataFrame) -> tuple[int, list[str]]:
    """Counts the corrections that a billing's rows take in, and gives a warning that names the first."""
    runs = {run.attempt: run for run in viewpoint.journal.corrections if billing.month in run.scope.months}
    if not runs:
        return 0, []
    absorbed = _taken_in(_postings(viewpoint, billing.month, list(runs.values())), billing, rows)
    if not (first := rows_of(absorbed.orderBy(*_KEY).limit(_MOST_NAMED + 1))):
        return 0, []
    count = absorbed.count() if len(first) > _MOST_NAMED else len(first)
    named = [
        f"{row['metering_point_id']} ({row['part']}, "
        f"run {some_of(runs[attempt].name for attempt in sorted(row['attempts']))})"
        for row in first[:_MOST_NAMED]
    ]
    more = f" and {count - len(named):,} more" if count > len(named) else ""
    return count, [
        f"These bills take in {counted(count, 'correction')} already made, which the next `vartti correct` will "
        f"take back: {', '.join(named)}{more}. Until then, `export` leaves those customers out."
    ]


def customers_to_wait(viewpoint: Viewpoint, run: Run) -> DataFrame | None:
    """Gives each `customer_id` whose corrections a published billing took in, until a later run has taken them back.

    It is None if there can be none.
    """
    month, corrections = run.scope.month, viewpoint.journal.corrections
    of_month = [correction for correction in corrections if month in correction.scope.months]
    earlier = [correction for correction in of_month if correction.entry.number < run.entry.number]
    later = [correction for correction in corrections if correction.entry.number > run.entry.number]
    whole = [correction.scope for correction in later if correction.scope.leaves_nothing]
    if run.entry.kind == "draft" or not earlier or any(not scope.parties for scope in whole):
        return None
    absorbed = _taken_in(_postings(viewpoint, month, earlier), billing_of(run, None), viewpoint.results(BILLS, [run]))
    corrected_since = [party for scope in whole for party in scope.covered]
    waiting = absorbed.where(~F.col("sender_id").isin(corrected_since))
    # An area's new grid operator takes back what the old one posted.
    account = F.struct(*_KEY).alias("account")
    posted_since = _postings(viewpoint, month, later).select(account)
    return waiting.select("customer_id", account).join(posted_since, "account", "anti").select("customer_id").distinct()


def _postings(viewpoint: Viewpoint, month: str, runs: Sequence[Run]) -> DataFrame:
    return (
        viewpoint.results(CORRECTIONS, runs).where(is_a(CorrectionRow.POSTINGS)).where(within([days_of_month(month)]))
    )


def _taken_in(postings: DataFrame, billing: Billing, rows: DataFrame) -> DataFrame:
    """Sums the month's postings by account, and keeps the accounts whose changes the billing's rows have."""
    # A posting names no contract, so its bill is told by the point, the customer and the part.
    billed = rows.where(is_a(BillRow.ENERGY, BillRow.NETWORK, BillRow.CANCELLATIONS)).selectExpr(
        "metering_point_id", "customer_id", "coalesce(subject, dataset) AS part", "true AS is_billed"
    )
    covered = F.col("is_billed").isNotNull()
    if not (billing.contracts or billing.complete_only):
        covered |= within_limits(billing, ("billed_by", "metering_point_id"))
    standing = (
        postings.join(billed.distinct(), billed.columns[:-1], "left")
        .where(covered)
        .groupBy(*_KEY)
        .agg(
            F.expr("sum(delta_kwh) <> 0 OR sum(amount) <> 0 AS stands"),
            F.min("changed_at").alias("changed_at"),
            F.collect_set("attempt").alias("attempts"),
            F.max_by("sender_id", "attempt").alias("sender_id"),
        )
    )
    return standing.where(F.col("stands") & (F.col("changed_at") < instant_lit(billing.as_of)))
