"""What must hold of a billing's stored rows before it is published."""

from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.cover import sharing_a_day, stored_billing, with_cover, with_key
from vartti.billing.in_force import BILL_KEY, IS_BILL, TAXED_SQL, bills_in_force
from vartti.common.schema import is_a
from vartti.lake.entries import Run
from vartti.lake.tables.billing import BILLS
from vartti.lake.viewpoint import Viewpoint
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import AMOUNTS, BILL_LINES, SAME_IF_IT_STANDS
from vartti.spark.frames import in_parallel, rows_of, union_all

_MOST_NAMED = 6
VAT_IS_RIGHT = "vat_eur = round(net_eur * vat_pct * 0.01, 2)"
_BILLS_VAT_IS_RIGHT = f"vat_eur = round({TAXED_SQL} * vat_pct * 0.01, 2)"
_OF_BILL = "concat('the ', kind, ' bill of ', contract_id)"


def billing_faults(viewpoint: Viewpoint, run: Run) -> list[str]:
    """Finds bills that do not add up or bill a day twice, and covered ones that neither stand nor are cancelled."""
    billed, in_force = with_key(viewpoint.results(BILLS, [run])), bills_in_force(viewpoint, run.scope.month)
    lines = " + ".join(f"coalesce({line}, 0)" for line in BILL_LINES)
    adds_up = f"net_eur = {lines} AND {_BILLS_VAT_IS_RIGHT} AND gross_eur = net_eur + vat_eur"
    by_key = billed.groupBy(*BILL_KEY).agg(
        F.expr(f"every({is_a(BillRow.LEFT_OUT)} OR coalesce({adds_up}, false)) AS adds_up"),
        F.expr(f"count_if({IS_BILL}) AS bills"),
    )
    wrong = by_key.where("NOT adds_up OR bills > 1")
    faults = [wrong.selectExpr(f"concat({_OF_BILL}, if(adds_up, ' is made twice', ' is not the sum of its lines'))")]
    if in_force is not None:
        earlier = with_cover(in_force, billing := stored_billing(viewpoint, run), billed)
        unmatched = _unmatched(earlier.where("is_covered"), billed)
        faults.append(unmatched.selectExpr(f"concat({_OF_BILL}, ' that is in force neither stands nor is cancelled')"))
        if billing.is_limited:
            doubled = sharing_a_day(earlier.where("NOT is_covered"), billed.where(IS_BILL))
            faults.append(doubled.selectExpr(f"concat('days of ', {_OF_BILL}, ' would be billed twice')"))
    return first_faults(*faults)


def _unmatched(earlier: DataFrame, billed: DataFrame) -> DataFrame:
    """Sets each covered bill against the row that lets it stand, or that is its exact negative."""
    compared = (*BILL_KEY, "issued_in", *SAME_IF_IT_STANDS)
    negated = {name: F.expr(f"if({IS_BILL}, {name}, -{name})") for name in AMOUNTS}
    sides = ((earlier, 1), (billed.where("issued_in IS NOT NULL").withColumns(negated), -1))
    both = union_all(rows.select(*compared, F.lit(sign).alias("sign")) for rows, sign in sides)
    return both.groupBy(*compared).agg(F.sum("sign").alias("surplus")).where("surplus <> 0")


def first_faults(*faults: DataFrame) -> list[str]:
    """Collects the first few texts of each frame."""
    firsts = in_parallel(*(partial(rows_of, rows.toDF("fault").orderBy("fault").limit(_MOST_NAMED)) for rows in faults))
    return list(dict.fromkeys(row["fault"] for rows in firsts for row in rows))
