"""Which bills a billing covers. It goes by the bill, so a contract's bill is covered whoever sent the last one."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.billing.in_force import BILL_KEY, BILL_KEY_SQL, IS_BILL, as_contracted
from vartti.billing.inputs import billing_of
from vartti.lake.entries import Run
from vartti.lake.tables.billing import BILLS
from vartti.lake.viewpoint import Viewpoint
from vartti.rules.billing.billed import Billing
from vartti.spark.frames import rows_of, union_all


def within_limits(
    billing: Billing, columns: Sequence[str] = ("sender_id", "metering_point_id", "contract_id")
) -> Column:
    """Tests rows as `Billing.covers` does. The columns name the party, the point and, if any, the contract."""
    inside = F.lit(True)
    for column, limit in zip(columns, (billing.parties, billing.points, billing.contracts), strict=False):
        inside &= F.coalesce(F.col(column).isin(sorted(limit)), F.lit(False)) if limit else F.lit(True)
    return inside


def with_key(rows: DataFrame) -> DataFrame:
    """Adds the rest of `BILL_KEY` to rows of `bills`, and takes them as contracted."""
    return as_contracted(rows).selectExpr("*", *BILL_KEY_SQL)


def covered(bills: DataFrame, billing: Billing, own: DataFrame) -> DataFrame:
    """Picks the bills that a billing covers, given its own rows. Both have `BILL_KEY`.

    Those are the bills within its limits and those that it makes anew, but none that it leaves out. Each gets the
    billing's own bill of its key, if there is one, as the struct `new`.
    """
    made = own.where(f"{IS_BILL} OR dataset = 'left_out'")
    paired = bills.join(made.select(*BILL_KEY, F.struct(*made.columns).alias("new")), list(BILL_KEY), "left")
    return paired.where(F.when(F.col("new").isNull(), within_limits(billing)).otherwise(F.expr(f"new.{IS_BILL}")))


def builds_on(viewpoint: Viewpoint, later: Run, earlier: Run) -> bool:
    """Tells whether either of a month's two billings covers a bill that the other made or cancelled."""
    if earlier.kind != "billing" or earlier.scope.month != later.scope.month:
        return False
    rows = {run.attempt: with_key(viewpoint.results(BILLS, [run])) for run in (later, earlier)}
    shared = (
        covered(rows[other.attempt].where("dataset <> 'left_out'"), billing_of(run, None), rows[run.attempt])
        for run, other in ((later, earlier), (earlier, later))
    )
    return bool(rows_of(union_all(bills.select("contract_id") for bills in shared).limit(1)))
