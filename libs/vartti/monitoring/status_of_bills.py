"""The part of `status` that names the bills which a person must look at."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.in_force import HAS_DAYS, HISTORY_SQL, of_billings
from vartti.common.errors import counted
from vartti.lake.job import Job
from vartti.rules.revisions import BILLS_IN_FORCE_REVISION, CANCELLATIONS_REVISION
from vartti.spark.frames import rows_of
from vartti.views import open_view

_UNCANCELLED = "not in_force and cancelled_by is null and number is not null"
_MOST_NAMED = 10
_BILL = "{sender_id} no. {number} ({contract_id}, {month})"


@dataclass
class Section:
    """One subject's part of the status."""

    facts: dict[str, Any]
    lines: list[str]
    warnings: list[str] = field(default_factory=list)


def bills_to_look_at(job: Job) -> list[Section]:
    return [_due(job), _billed_twice(job), _uncancelled(job)]


def _due(job: Job) -> Section:
    night, warnings = job.journal.last_night, []
    if not job.journal.billings:
        return Section({"due_bills": 0}, [])
    if night is None or "due_bills" not in night.entry.details:
        return Section({"due_bills": None}, ["Bills that are due: not known until `nightly` has run."])
    if count := night.due_bills:
        named = _named(open_view(job, "due_bills"), count, "{contract_id} ({month}, {subject}, {reason})")
        warnings.append(
            f"The last night found {counted(count, 'bill')} due: {named} The view due_bills lists them. "
            "Bill their months again, and then run `vartti correct`."
        )
    return Section({"due_bills": count}, [f"Bills that are due: {count:,}, as of the last `nightly`."], warnings)


def _billed_twice(job: Job) -> Section:
    """Names the bills in force that share a day, as limited billings could leave them under earlier rules."""
    in_force, count, warnings = job.journal.billings_in_force, 0, []
    old = Counter(run.scope.month for run in in_force if run.revision < BILLS_IN_FORCE_REVISION)
    if runs := [run for run in in_force if old[run.scope.month] > 1]:
        bills = of_billings(job.viewpoint, HISTORY_SQL, runs).where(f"replaced_by IS NULL AND {HAS_DAYS}")
        spans = "collect_list(struct(first_day, last_day)) OVER (PARTITION BY month, kind, metering_point_id)"
        shared = "size(filter(spans, one -> one.first_day <= last_day AND first_day <= one.last_day)) > 1"
        doubled = bills.withColumn("spans", F.expr(spans)).where(shared)
        if count := doubled.count():
            warnings.append(
                f"An earlier release left {counted(count, 'bill')} in force that share days: "
                f"{_named(doubled, count, _BILL)} Bill their months again for their points."
            )
    return Section({"bills_sharing_days": count}, [], warnings)


def _uncancelled(job: Job) -> Section:
    """Names the bills that a release without cancellations replaced. Their customers may have been asked twice."""
    old = Counter(run.scope.month for run in job.journal.billings if run.revision < CANCELLATIONS_REVISION)
    count, warnings = 0, []
    if months := [month for month, billings in old.items() if billings > 1]:
        bills = open_view(job, "bill_history").where(F.col("month").isin(months)).where(_UNCANCELLED)
        if count := bills.count():
            warnings.append(
                f"An earlier release replaced {counted(count, 'bill')} without a cancellation: "
                f"{_named(bills, count, _BILL)} Credit in your own books any that were sent. "
                f'They block nothing. To list them: vartti sql "select * from bill_history where {_UNCANCELLED}"'
            )
    return Section({"uncancelled_bills": count}, [], warnings)


def _named(bills: DataFrame, count: int, template: str) -> str:
    first = rows_of(bills.orderBy("month", "sender_id", "contract_id", "number").limit(_MOST_NAMED))
    return ", ".join(template.format(**row) for row in first) + ("…" if count > len(first) else ".")
