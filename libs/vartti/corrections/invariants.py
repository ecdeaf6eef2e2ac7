"""What must hold of a correction run's stored rows before it is published."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.invariants import VAT_IS_RIGHT, first_faults
from vartti.common.schema import RowKind, is_a
from vartti.lake.entries import Run
from vartti.lake.tables.billing import CORRECTIONS
from vartti.lake.viewpoint import Viewpoint
from vartti.rules.billing.units import PARTS_IN_PICO, PICOS_IN_CENT
from vartti.rules.corrections.accounts import CorrectionAccount
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.rules.revisions import MONTHLY_CREDITS_REVISION
from vartti.spark.frames import month_sql

_OF_ACCOUNT = "concat('the ', part, ' correction of ', customer_id, ' at ', metering_point_id)"


def correction_faults(viewpoint: Viewpoint, run: Run) -> list[str]:
    """Finds corrections that are not their postings' sums, and charges for errors over three years old."""
    if CORRECTIONS.name not in run.tables:
        return []
    run_rows = viewpoint.results(CORRECTIONS, [run])
    return first_faults(*([] if run.opening else [_unbalanced(run_rows)]), _old_charges(viewpoint, run, run_rows))


def _unbalanced(run_rows: DataFrame) -> DataFrame:
    def total(kind: RowKind, column: str) -> str:
        return f"coalesce(sum(if({is_a(kind)}, {column}, NULL)), 0)"

    postings, lines, sums = CorrectionRow.POSTINGS, CorrectionRow.LINES, CorrectionRow.SUMS
    cent = PICOS_IN_CENT * PARTS_IN_PICO
    rounding = f"CAST({total(lines, 'net_eur')} * 100 AS DECIMAL(21,0)) * {cent}BD - {total(postings, 'amount')}"
    by_rate = run_rows.where(is_a(postings, lines, sums)).groupBy(*CorrectionAccount._fields, "vat_pct")
    rates = by_rate.agg(
        F.expr(f"abs({rounding}) <= {cent // 2} AND every(NOT {is_a(lines)} OR {VAT_IS_RIGHT}) AS lines_right"),
        F.expr(f"every(NOT {is_a(sums)} OR gross_eur = net_eur + vat_eur) AS gross_right"),
        F.expr(f"{total(postings, 'delta_kwh')} - {total(sums, 'delta_kwh')} AS kwh"),
        *(F.expr(f"{total(lines, name)} - {total(sums, name)} AS {name}") for name in ("net_eur", "vat_eur")),
    )
    right = "every(lines_right AND gross_right) AND sum(kwh) = 0 AND sum(net_eur) = 0 AND sum(vat_eur) = 0 AS adds_up"
    wrong = rates.groupBy(*CorrectionAccount._fields).agg(F.expr(right)).where("NOT adds_up")
    return wrong.selectExpr(f"concat({_OF_ACCOUNT}, ' is not the sum of its postings')")


def _old_charges(viewpoint: Viewpoint, run: Run, run_rows: DataFrame) -> DataFrame:
    is_old = f"{is_a(CorrectionRow.POSTINGS)} AND ground = 'over_three_years'"
    if run.revision < MONTHLY_CREDITS_REVISION:
        return run_rows.where(is_old).selectExpr(f"concat({_OF_ACCOUNT}, ' may set old errors off against each other')")
    postings = viewpoint.results(CORRECTIONS, [*viewpoint.journal.corrections, run]).where(is_old)
    months = postings.groupBy(*CorrectionAccount._fields, F.expr(month_sql("day"))).agg(
        F.expr(f"sum(amount) > 0 AND any(attempt = {run.attempt}) AS charged")
    )
    return months.where("charged").selectExpr(f"concat({_OF_ACCOUNT}, ' charges for an error over three years old')")
