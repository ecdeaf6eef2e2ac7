"""A billing: a month's bills, and the cancellations of those that they replace."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame

from vartti.billing.cover import builds_on
from vartti.billing.documents import month_documents
from vartti.billing.in_force import IS_BILL
from vartti.billing.invariants import billing_faults
from vartti.billing.summary import BillingOutcome, drawn_in, first_contracts, waived
from vartti.billing.taken_back import taken_back
from vartti.billing.totals import RunTotals
from vartti.billing.verify import billing_again
from vartti.changes.fingerprints import Result
from vartti.common.errors import Refusal
from vartti.common.schema import is_a
from vartti.common.summary import Summary, step
from vartti.lake.job import Job
from vartti.lake.tables.billing import BILLS
from vartti.lake.tables.inputs import FINDINGS
from vartti.market.calendar import Instant, day_at, days_of_month, finnish_time_text, midnight
from vartti.market.datasets import CONTRACTS, NETWORK_CONTRACTS, PURCHASES, SUCCESSIONS, WAIVERS
from vartti.rules.billing.billed import Billing
from vartti.rules.billing.notes import KEPT_FROM
from vartti.rules.billing.row_kinds import BILL_KINDS, BillRow
from vartti.rules.scopes import BillingScope
from vartti.runs.kinds import RunKind, RunRequest, RunResult
from vartti.runs.lifecycle import make_run
from vartti.spark.frames import in_parallel


def _too_early(scope: BillingScope, as_of: Instant) -> str | None:
    if as_of >= midnight(days_of_month(scope.month)[0]):
        return None
    return f"{scope.month} had not begun at {finnish_time_text(as_of)}"


BILLING = RunKind(
    name="billing",
    result=Result.BILLS,
    tables=(BILLS,),
    sender_column="sender_id",
    draft_views=("draft_documents", "draft_energy_bills", "draft_network_bills"),
    builds_on=builds_on,
    faults=billing_faults,
    work_out_again=billing_again,
    decisions=(WAIVERS, SUCCESSIONS),
    too_early=_too_early,
    remedy="hold its bill back by limiting the billing to others",
    noun="billing",
    cutoff_name="--as-of",
)

_STORED = (*BILL_KINDS, BillRow.CANCELLATIONS, BillRow.LEFT_OUT)
_IS_NUMBERED = f"sender_id IS NOT NULL AND ({is_a(BillRow.CANCELLATIONS)} OR {IS_BILL} AND issued_in IS NULL)"
_ORDER = ("contract_id", "dataset", "subject", "metering_point_id", "issued_in")  # a cancellation before its new bill
_STANDING_SQL = f"if({IS_BILL} AND issued_in IS NOT NULL, concat(dataset, ', standing'), dataset)"


def bill(
    job: Job,
    month: str,
    *,
    as_of: Instant | None,
    parties: Sequence[str],
    points: Sequence[str],
    contracts: Sequence[str],
    complete_only: bool,
    name: str | None,
    draft: bool,
) -> Summary:
    """Bills a month, or the part of it that the limits take in."""
    job.refuse_if_expired(days_of_month(month)[0], f"The month {month}")
    scope = BillingScope(month, sorted(set(parties)), sorted(set(points)), sorted(set(contracts)), complete_only)
    if name is None:
        earlier = sum(run.scope.month == month for run in job.journal.billings)
        request = RunRequest(f"bill-{month}", as_of, scope, draft, numbered_from=earlier + 1)
    else:
        request = RunRequest(name, as_of, scope, draft)
    return make_run(job, BILLING, request, partial(_work_out, job, request))


@contextmanager
def _work_out(job: Job, request: RunRequest[BillingScope], as_of: Instant) -> Iterator[RunResult]:
    if not job.viewpoint.has(CONTRACTS, NETWORK_CONTRACTS, PURCHASES):
        raise Refusal("The lake has no contracts or network_contracts, so there is nothing to bill. Load them first.")
    successions, given = job.viewpoint.successions, job.parameters
    scope = replace(request.scope, predecessors=successions.predecessors(request.scope.parties, day_at(as_of)))
    billing = Billing.of(scope, as_of, job.viewpoint.load_numbers, successions=successions)
    for rates in (given.vat_energy_pct, given.vat_network_pct, given.tax_class_1_c_kwh, given.tax_class_2_c_kwh):
        rates.on(days_of_month(billing.month)[0])  # refuses here, and not on an executor, a month before the first rate

    step("Working out the bills of %s", billing.month)
    with month_documents(job, billing) as (billing, rows):
        # Journaling the start is a second of mostly waiting, which the kernel's pass hides.
        totals, _ = in_parallel(
            lambda: RunTotals(rows, _IS_NUMBERED, _ORDER, _STANDING_SQL), lambda: BILLING.start(job)
        )
        totals.refuse_what_lacks(", or leave those bills out with --party, --point or --contract")
        listed = (name for name in (BillRow.LEFT_OUT, BillRow.PASSED_OVER) if totals.count(name))
        named = {name: first_contracts(rows.where(is_a(name))) for name in listed}
        drawn, kept_from = drawn_in(rows, billing), sorted(map(int, totals.noted(KEPT_FROM)))
        corrections = taken_back(job.viewpoint, billing, rows)
        writes = [partial(job.write, BILLS, totals.with_ordinals(*_STORED))] if totals.count(*_STORED) else []
        if totals.count(BillRow.TOO_LATE):
            writes.append(partial(job.write, FINDINGS, _late_production(rows)))
        names = job.viewpoint.party_names(group["sender_id"] for group in totals.groups(*_STORED))
        yield RunResult(
            documents=totals.documents(),
            profile=totals.profile(*BILL_KINDS) if totals.count(*BILL_KINDS) else None,
            writes=writes,
            amounts=rows.where(f"{IS_BILL} AND issued_in IS NULL").selectExpr(
                "sender_id", "metering_point_id", "first_day", "last_day", "net_eur AS amount_eur"
            ),
            summarise=BillingOutcome(
                billing, totals, named, names, drawn, waived(rows) if kept_from else {}, *corrections
            ).summary,
            scope=replace(scope, left_out=totals.count(BillRow.LEFT_OUT), drawn_in=drawn.count, kept_from=kept_from),
        )


def _late_production(rows: DataFrame) -> DataFrame:
    message = (
        "concat('Its production changed by ', CAST(kwh AS STRING), ' kWh after the limits of contract ', contract_id, "
        "'. No bill has that, so only an agreement with the customer can settle it.')"
    )
    return rows.where(is_a(BillRow.TOO_LATE)).selectExpr(
        "'production_after_limit' AS check", "'warning' AS severity", "metering_point_id AS subject_id",
        "first_day", "last_day", f"{message} AS message",
    )  # fmt: skip
