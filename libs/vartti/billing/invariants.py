"""What must hold of a billing's or a correction's stored rows before it is published."""

from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.cover import covered, with_key
from vartti.billing.documents import AMOUNTS, SAME_IF_IT_STANDS
from vartti.billing.history import BILL_KEY, IS_BILL, bills_in_force
from vartti.billing.reading import billing_of
from vartti.lake.frames import month_sql, rows_of, stacked, together
from vartti.lake.journal import Run
from vartti.lake.tables.billing import BILLS, CORRECTIONS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.release import MONTHLY_CREDITS_REVISION
from vartti.rules.billing.accounts import Account
from vartti.rules.billing.shapes import BILL_LINES, PARTS_IN_PICO
from vartti.rules.billing.units import PICOS_IN_CENT

_MOST_NAMED = 6
_VAT_IS_RIGHT = "vat_eur = round(net_eur * vat_pct * 0.01, 2)"
_OF_BILL = "concat('the ', kind, ' bill of ', contract_id)"
_OF_ACCOUNT = "concat('the ', part, ' correction of ', customer_id, ' at ', metering_point_id)"


def billing_faults(view: Viewpoint, run: Run) -> list[str]:
    """Finds bills that do not add up, and covered bills in force that neither stand nor are cancelled."""
    own, in_force = with_key(view.results(BILLS, [run])), bills_in_force(view, run.scope["month"])
    lines = " + ".join(f"coalesce({line}, 0)" for line in BILL_LINES)
    adds_up = f"net_eur = {lines} AND {_VAT_IS_RIGHT} AND gross_eur = net_eur + vat_eur"
    by_key = own.groupBy(*BILL_KEY).agg(
        F.expr(f"every(dataset = 'left_out' OR coalesce({adds_up}, false)) AS adds_up"),
        F.expr(f"count_if({IS_BILL}) AS bills"),
    )
    wrong = by_key.where("NOT adds_up OR bills > 1")
    faults = [wrong.selectExpr(f"concat({_OF_BILL}, if(adds_up, ' is made twice', ' is not the sum of its lines'))")]
    if in_force is not None:
        unmatched = _unmatched(covered(in_force, billing_of(run, None), own), own)
        faults.append(unmatched.selectExpr(f"concat({_OF_BILL}, ' that is in force neither stands nor is cancelled')"))
    return _named(*faults)


def _unmatched(earlier: DataFrame, own: DataFrame) -> DataFrame:
    """Sets each covered bill against the row that lets it stand, or that is its exact negative."""
    compared = (*BILL_KEY, "issued_in", *SAME_IF_IT_STANDS)
    negated = {name: F.expr(f"if({IS_BILL}, {name}, -{name})") for name in AMOUNTS}
    sides = ((earlier, 1), (own.where("issued_in IS NOT NULL").withColumns(negated), -1))
    both = stacked(rows.select(*compared, F.lit(sign).alias("sign")) for rows, sign in sides)
    return both.groupBy(*compared).agg(F.sum("sign").alias("surplus")).where("surplus <> 0")


def correction_faults(view: Viewpoint, run: Run) -> list[str]:
    """Finds corrections that are not their postings' sums, and charges for errors over three years old."""
    if CORRECTIONS.name not in run.tables:
        return []
    own = view.results(CORRECTIONS, [run])
    return _named(*([] if run.opening else [_unbalanced(own)]), _old_charges(view, run, own))


def _unbalanced(own: DataFrame) -> DataFrame:
    def total(dataset: str, column: str) -> str:
        return f"coalesce(sum(if(dataset = '{dataset}', {column}, NULL)), 0)"

    cent = PICOS_IN_CENT * PARTS_IN_PICO
    rounding = f"CAST({total('lines', 'net_eur')} * 100 AS DECIMAL(21,0)) * {cent}BD - {total('postings', 'amount')}"
    by_rate = own.where("dataset IN ('postings', 'lines', 'sums')").groupBy(*Account._fields, "vat_pct")
    rates = by_rate.agg(
        F.expr(f"abs({rounding}) <= {cent // 2} AND every(dataset <> 'lines' OR {_VAT_IS_RIGHT}) AS lines_right"),
        F.expr("every(dataset <> 'sums' OR gross_eur = net_eur + vat_eur) AS gross_right"),
        F.expr(f"{total('postings', 'delta_kwh')} - {total('sums', 'delta_kwh')} AS kwh"),
        *(F.expr(f"{total('lines', name)} - {total('sums', name)} AS {name}") for name in ("net_eur", "vat_eur")),
    )
    right = "every(lines_right AND gross_right) AND sum(kwh) = 0 AND sum(net_eur) = 0 AND sum(vat_eur) = 0 AS adds_up"
    wrong = rates.groupBy(*Account._fields).agg(F.expr(right)).where("NOT adds_up")
    return wrong.selectExpr(f"concat({_OF_ACCOUNT}, ' is not the sum of its postings')")


def _old_charges(view: Viewpoint, run: Run, own: DataFrame) -> DataFrame:
    is_old = "dataset = 'postings' AND ground = 'over_three_years'"
    if run.revision < MONTHLY_CREDITS_REVISION:
        return own.where(is_old).selectExpr(f"concat({_OF_ACCOUNT}, ' may set old errors off against each other')")
    postings = view.results(CORRECTIONS, [*view.journal.runs_of("correction"), run]).where(is_old)
    months = postings.groupBy(*Account._fields, F.expr(month_sql("day"))).agg(
        F.expr(f"sum(amount) > 0 AND any(attempt = {run.attempt}) AS charged")
    )
    return months.where("charged").selectExpr(f"concat({_OF_ACCOUNT}, ' charges for an error over three years old')")


def _named(*faults: DataFrame) -> list[str]:
    """Collects the first few texts of each frame."""
    firsts = together(*(partial(rows_of, rows.toDF("fault").orderBy("fault").limit(_MOST_NAMED)) for rows in faults))
    return list(dict.fromkeys(row["fault"] for rows in firsts for row in rows))
