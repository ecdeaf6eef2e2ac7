"""Works a published billing out again, with no shortcut."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame

from vartti.billing.documents import month_documents
from vartti.billing.inputs import billing_of
from vartti.common.schema import is_a
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.billing import BILLS
from vartti.lake.tables.table import Table
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import BILL_DETAILS, CORRECTION_DETAILS
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.runs.kinds import DueRows, Recomputed

_NOT_COMPARED = ("attempt", "ordinal", "billed_by", "changed_at", "text")
_ONLY_LISTED = is_a(
    *(BillRow.NOTES, BillRow.PASSED_OVER, BillRow.TOO_LATE),
    *(CorrectionRow.FINDINGS, CorrectionRow.WAIVED, CorrectionRow.CHARGES, CorrectionRow.DUE_BY_CHARGE),
)
_NAMED = ("dataset", "contract_id", "metering_point_id", "part", "ground", "day", "kwh", "delta_kwh", "net_eur")


@contextmanager
def billing_again(then: Job, run: Run) -> Iterator[Recomputed]:
    with month_documents(then, billing_of(run, then.viewpoint)) as (_, rows):
        yield Recomputed("bills", [due_rows(BILLS, rows)])


def due_rows(table: Table, rows: DataFrame) -> DueRows:
    details = BILL_DETAILS if table is BILLS else CORRECTION_DETAILS  # an earlier release stored none
    compared = [name for name in table.names if name not in (*_NOT_COMPARED, *details.names)]
    named = [name for name in _NAMED if name in compared]
    return DueRows(table, rows.where(f"NOT {_ONLY_LISTED}"), named, compared, f"NOT {_ONLY_LISTED}")
