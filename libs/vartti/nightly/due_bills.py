"""Lists the bills that are due. A night reviews the points that have been touched, and keeps the last list's others."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.already_billed import already_billed
from vartti.billing.in_force import IS_BILL, as_earlier_bills
from vartti.billing.inputs import read_catalogue
from vartti.billing.month_bills import Review, month_bills
from vartti.changes.bills import TOUCHED, TouchedBills, changes_since_review
from vartti.changes.reach import POINT
from vartti.common.errors import counted
from vartti.common.schema import is_a
from vartti.common.summary import step
from vartti.lake.job import Job
from vartti.lake.tables.billing import BILLS, DUE_BILLS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Span, days_of_month
from vartti.market.datasets import CONTRACTS
from vartti.rules.billing import due
from vartti.rules.billing.billed import Billed, Billing
from vartti.rules.billing.row_kinds import BILL_KINDS, EARLIER_BILLS, BillRow
from vartti.rules.billing.tariffs import Catalogue
from vartti.rules.history.spans import united
from vartti.spark.frames import frame_of, rows_of
from vartti.spark.keeping import kept
from vartti.work.buckets import is_small
from vartti.work.kernels import Fetched, apply_to_rows, bucket_count, stacked
from vartti.work.sites import cached_sites

_BILLS_A_BUCKET = 20_000


def store_due_bills(job: Job) -> tuple[int, list[Span]]:
    """Stores the whole list. Gives its length, and the days of the months that are left for the next nights."""
    if (since := changes_since_review(job)) is None:
        return 0, []
    night, months = since.night, sorted({*since.by_month, *since.left} - {*since.anew})
    listed = frame_of(job.spark, DUE_BILLS, [])
    if night and night.due_bills:
        listed = job.viewpoint.table(DUE_BILLS).where(f"attempt = {night.attempt}").where(F.col("month").isin(months))

    with ExitStack() as stack:
        standing = listed
        if since.has_any:
            step("Looking for bills that are due")
            viewpoint = since.changes.viewpoint
            finder = TouchedBills(job, stack.enter_context(cached_sites(viewpoint)), since)
            lost = stack.enter_context(_without_product(job, viewpoint))
            found = finder.rows(listed.where(~F.col("month").isin(list(since.left))), lost)
            touched = stack.enter_context(kept(found, is_small(job.viewpoint, job.settings)))
            _review(job, finder, touched, lost)
            standing = listed.join(
                touched.toDF("of_month", "point"), F.expr(f"month = of_month AND {POINT} <=> point"), "anti"
            )
        if night and night.due_bills:
            job.write(DUE_BILLS, standing)
    return job.stored["stored_rows"].get(DUE_BILLS.name, 0), united(map(days_of_month, since.left))


@contextmanager
def _without_product(job: Job, viewpoint: Viewpoint) -> Iterator[DataFrame]:
    """Finds the contracts that have had a bill, and now have no product. It reads bills only if any has lost one."""
    key, is_cheap = [POINT, "contract_id"], is_small(job.viewpoint, job.settings)
    had_one = viewpoint.records(CONTRACTS).where("product_id IS NOT NULL").select(*key)
    lacking = job.viewpoint.current(CONTRACTS).where("product_id IS NULL").select(*key)
    with kept(lacking.join(had_one, key, "semi"), is_cheap) as lost:
        if lost.isEmpty():
            yield frame_of(job.spark, DUE_BILLS, []).select(*key)
            return
        bills = job.viewpoint.results(BILLS, job.journal.billings).where(is_a(BillRow.ENERGY, BillRow.PRODUCTION))
        with kept(lost.join(bills.select(*key), key, "semi"), is_cheap) as billed:
            yield billed


def _review(job: Job, finder: TouchedBills, touched: DataFrame, lost: DataFrame) -> None:
    counts = {row["month"]: row["count"] for row in rows_of(touched.groupBy("month").count())}
    if not counts:
        return
    catalogue = read_catalogue(job, (days_of_month(min(counts))[0], days_of_month(max(counts))[1]))
    for month, count in sorted(counts.items()):
        step("Reviewing the bills of %s at %s", month, counted(count, "point"))
        with ExitStack() as stack:
            of_month = touched.where(F.col("month") == month)
            job.write(DUE_BILLS, _due_in(job, month, finder, of_month, count, lost, catalogue, stack))


def _due_in(
    job: Job,
    month: str,
    finder: TouchedBills,
    touched: DataFrame,
    count: int,
    lost: DataFrame,
    catalogue: Catalogue,
    stack: ExitStack,
) -> DataFrame:
    """Bills some points again with their consumption as it was billed, and compares."""
    billing = Billing(month, job.now, job.viewpoint.load_numbers, successions=job.viewpoint.successions)
    billed = already_billed(job, month, touched, stack)
    points = finder.whole_sites(touched.select(*TOUCHED)).select(POINT)  # with the sites of portfolios' members
    review = Review(finder.viewpoint, finder.sites, points, count, billed)
    made = stack.enter_context(month_bills(job, billing, catalogue, review))
    reviewed = made.join(touched.select(F.col(POINT).alias("point")), F.expr(f"{POINT} <=> point"), "semi")
    rows: Fetched = {
        BILL_KINDS: reviewed.where(IS_BILL),
        BillRow.WITHOUT_PRODUCT: reviewed.where(is_a(BillRow.WITHOUT_PRODUCT)).join(lost, lost.columns, "semi"),
        EARLIER_BILLS: as_earlier_bills(billed.rows, *due.COMPARED_COLUMNS),
    }
    compare = partial(due.due_bills, billing, Billed(billed.billings, [], job.parameters))
    return apply_to_rows(compare, due.DUE_BILLS, stacked(rows).dealt(bucket_count(count, _BILLS_A_BUCKET)))
