"""Reads the rows of a billing's or a correction's letters. Each has its `sender_id` and `recipient_id`."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.in_force import IS_BILL, STORED_SQL
from vartti.common.schema import is_a
from vartti.export.reading import run_rows
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.sql import one_run_sql
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.corrections.accounts import CorrectionAccount
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.runs.numbering import numbered_sql

_RECIPIENT = "coalesce(recipient_id, customer_id)"
_CORRECTION = ", ".join(("attempt", *CorrectionAccount._fields))
_ITS_PARTS = {
    CorrectionRow.LINES: "vat_pct, net_eur, vat_eur",
    CorrectionRow.CHARGES: "vat_pct, charge, billed_kwh, delta_kwh, billed_eur, net_eur, change_price",
}


def bill_rows(job: Job, run: Run) -> DataFrame:
    """Gives the bills and cancellations, those that stand too. The ones to send have an `ordinal`."""
    stored = _of_run(job, run, STORED_SQL).where(f"{IS_BILL} OR {is_a(BillRow.CANCELLATIONS)}").drop("made", "at", "by")
    return stored.withColumns(
        {"recipient_id": F.expr(_RECIPIENT), "stands": F.expr(f"{IS_BILL} AND issued_in IS NOT NULL")}
    )


def correction_rows(job: Job, run: Run) -> DataFrame:
    """Gives the corrections, each with its `lines` and `charges`. `subject` repeats `part`, which zips number anew."""
    gathered = (
        f"collect_list(if({is_a(kind)}, struct({columns}), NULL)) OVER (PARTITION BY {_CORRECTION}) AS {kind.name}"
        for kind, columns in _ITS_PARTS.items()
    )
    sql = f"""
        SELECT *, {numbered_sql("sender_id")} FROM (
            SELECT *, {", ".join(gathered)}
            FROM {{corrections}} JOIN {{runs}} USING (attempt) WHERE {is_a(CorrectionRow.SUMS, *_ITS_PARTS)})
        WHERE {is_a(CorrectionRow.SUMS)}"""
    sums = _of_run(job, run, sql).drop("made", "at", "by", "changed_at", "micro_kwh")
    return sums.withColumns({"recipient_id": F.expr(_RECIPIENT), "subject": F.col("part")})


def notice_rows(job: Job, run: Run) -> DataFrame:
    """Gives the notices to customers, `dated` as the run's documents are."""
    notices = run_rows(job, run, "notices").where("kind = 'customer'")
    return notices.withColumn("dated", F.lit(run.invoice_day).cast("date"))


def with_own_documents(job: Job, run: Run, notices: DataFrame) -> DataFrame:
    """Adds each notice's `documents`: its sender's corrections to the customer at the point, and no other party's."""
    key = ["metering_point_id", "customer_id", "sender_id"]
    documents = F.collect_list(F.struct("number", "first_day", "last_day", "changed_days")).alias("documents")
    return notices.join(correction_rows(job, run).groupBy(*key).agg(documents), key, "left")


def _of_run(job: Job, run: Run, sql: str) -> DataFrame:
    return job.viewpoint.sql(sql.replace("{runs}", one_run_sql(run.entry.number))).where(f"attempt = {run.attempt:d}")
