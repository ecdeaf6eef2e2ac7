"""`expire`: drops the values of months that are past the ten-year limit. What was posted and billed stays."""

from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted
from vartti.common.schema import is_a
from vartti.common.summary import Summary, step
from vartti.corrections.kernel_inputs import read_correction_kernel
from vartti.corrections.rows import correction_rows
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.tables.inputs import EXCERPTS, VERSIONS
from vartti.lake.tables.settlement import BALANCES, CHANGES, OWED
from vartti.lake.tables.table import Table
from vartti.market.calendar import Day, days_of_month, finnish_time_text, month_of
from vartti.retention import confirm
from vartti.rules.billing.notes import NO_PRICE
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.corrections.accounts import CorrectionAccount
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.rules.scopes import CorrectionScope
from vartti.spark.frames import month_sql, rows_of, within

_EXPIRING = (VERSIONS, CHANGES, BALANCES, OWED, EXCERPTS)
_MOST_NAMED = 3


def expire(job: Job, before: str, yes: bool) -> Summary:
    kept_from = days_of_month(before)[0]
    if (limit := job.parameters.ten_year_limit(kept_from - 1)) > job.now:
        raise Refusal(
            f"{month_of(kept_from - 1)} can be corrected until {finnish_time_text(limit)}, "
            "so it must be kept. Give an earlier --before."
        )
    if kept_from <= job.journal.kept_from:
        finish_expiry(job)
        return Summary(f"The months before {before} have expired already.", facts={"before": before, "versions": 0})
    days = job.journal.kept_from, kept_from - 1
    _refuse_unposted_credits(job, days)
    removed = {table.name: _rows_by_attempt(job, table, days) for table in _tables(job)}
    versions = sum(removed.get(VERSIONS.name, {}).values())
    if not yes:
        confirm(f"This drops {counted(versions, 'version')} of points' days before {before} from {job.store.location}.")

    def details(journal: Journal) -> Mapping[str, Any]:
        if journal.of_kind("load", "void", "withdrawal", "nightly", "expiry", after=job.journal.number):
            raise Refusal("Another job has changed the lake meanwhile, so nothing was dropped. Run this again.")
        return {
            "before": before,
            "expired_rows": removed,
            "reason": f"The months before {before} are past every limit.",
        }

    job.record("expiry", details)
    _drop(job, kept_from)
    return Summary(
        f"The months before {before} have expired: {counted(versions, 'version')} of points' days are dropped.",
        ["Postings, invoices and bills stay, and no run will reverse them. The files go when a night next vacuums."],
        facts={"before": before, "versions": versions},
    )


def finish_expiry(job: Job) -> None:
    if job.journal.since_the_last_night("expiry"):
        _drop(job, job.journal.kept_from)


def _refuse_unposted_credits(job: Job, days: tuple[Day, Day]) -> None:
    """A consumer's credit may be registered until the ten-year limit (the guideline, 5.1), and is posted after that."""
    step("Looking for credits that are still to be posted")
    kernel, _ = read_correction_kernel(job, job.now, CorrectionScope(), opening=False)
    with correction_rows(job, kernel) as (_, rows):
        postings = rows.where(is_a(CorrectionRow.POSTINGS)).where(within([days]))
        sums = postings.groupBy(*CorrectionAccount._fields, F.expr(f"{month_sql('day')} AS month")).sum("amount")
        if credits := _some(sums.where("`sum(amount)` < 0"), "metering_point_id || ' for ' || month"):
            raise Refusal(
                f"Customers have credits that no run has posted, such as at {credits}. Nothing was dropped. "
                "Run `vartti correct` first, with --opening if another system has paid them."
            )
        unpriced = rows.where(f"{is_a(CorrectionRow.FINDINGS)} OR ({is_a(BillRow.NOTES)} AND note = '{NO_PRICE}')")
        unpriced = unpriced.selectExpr("coalesce(first_day, day) AS day").where(within([days]))
        # A lake that only settles need have no products.
        if (job.journal.billings or job.journal.corrections) and (when := _some(unpriced, "CAST(day AS STRING)")):
            raise Refusal(
                f"Changes that may be credits have no price or product, such as on {when}. Nothing was dropped. "
                "Load what `vartti correct` says is lacking, and run that again first."
            )


def _some(rows: DataFrame, sql: str) -> str:
    named = rows.selectExpr(f"{sql} AS text").distinct().orderBy("text").limit(_MOST_NAMED)
    return ", ".join(row["text"] for row in rows_of(named))


def _tables(job: Job) -> list[Table]:
    return [table for table in _EXPIRING if table.name in job.journal.tables and not _is_lost(job, table)]


def _is_lost(job: Job, table: Table) -> bool:
    return table.is_cache and job.audit.is_lost(table)


def _rows_by_attempt(job: Job, table: Table, days: tuple[Day, Day]) -> dict[str, int]:
    counts = rows_of(job.viewpoint.table(table).where(within([days])).groupBy("attempt").count())
    return {str(row["attempt"]): row["count"] for row in counts}


def _drop(job: Job, kept_from: Day) -> None:
    step("Dropping the months before %s", month_of(kept_from))
    for table in _tables(job):
        is_old = (
            f"month < '{month_of(kept_from)}'" if table is VERSIONS else f"day < date_from_unix_date({kept_from:d})"
        )
        job.store.execute(table, f"DELETE FROM {{table}} WHERE {is_old}")
