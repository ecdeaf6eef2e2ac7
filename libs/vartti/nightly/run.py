"""The night's work: load what is new, list and accrue changes, sum closed days, look for trouble, and tidy up."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vartti.changes.balances import days_to_balance
from vartti.changes.catching_up import days_left, left_by, nights_share, warning_of
from vartti.changes.findings import days_left_unchecked, watched_days
from vartti.changes.fingerprints import OF_A_NIGHT, Result, fingerprints, leaving_out
from vartti.changes.nights import night_that_stands
from vartti.common.errors import Refusal, counted
from vartti.common.summary import Summary, step, text_table
from vartti.ingest.inbox import Inbox
from vartti.lake.entries import Night
from vartti.lake.folds import new_folds
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.tables import data_tables
from vartti.lake.tables.inputs import FINDINGS, INBOX_FILES
from vartti.lake.tidying import is_tidy, tidy
from vartti.nightly.accrual import store_changes
from vartti.nightly.balances import store_balances
from vartti.nightly.due_bills import store_due_bills
from vartti.nightly.findings.run import night_findings
from vartti.nightly.validation import store_validation
from vartti.retention.erase import finish_erasures
from vartti.retention.expire import finish_expiry
from vartti.rules.history.spans import day_count
from vartti.settlement.export_stamps import timely_areas
from vartti.spark.frames import in_few_files, rows_of


def nightly(job: Job, inbox: str | None) -> Summary:
    """Does the night's work. The inbox's loads are committed first, and stay even if the rest is refused."""
    taken = Inbox(finish_erasures(job))  # in this order, or the inbox would note erased names again
    inbox_summary = taken.take(inbox) if inbox else None
    job = taken.job  # begun after the inbox's loads
    step("Holding the tables against the journal")
    has_strays = job.check(*data_tables())  # all of them, so that a loss in any is noticed within a day
    night = night_that_stands(job)
    if night and not has_strays and not (inbox and taken.has_news) and is_tidy(job):
        return _idle(job, night, inbox_summary)
    job.start(*data_tables())
    finish_expiry(job)
    job.write_rows(INBOX_FILES, taken.files.rows)

    left = {Result.POINT_FINDINGS: days_left_unchecked(job)}
    changed_point_days, accrual, left[Result.ACCRUAL] = store_changes(job)
    balanced, left[Result.BALANCES] = nights_share(job, days_to_balance(job))
    if balanced:
        store_balances(job, balanced)
    findings = _store_findings(job)
    due_bills, left[Result.DUE_BILLS] = store_due_bills(job)
    validated, validation = store_validation(job, job.now)
    timely = timely_areas(job)
    tidied, failures = tidy(job)
    counts = {
        "findings": sum(row[-1] for row in findings),
        "suspects": validation.facts["suspects"],
        "estimated_quarters": validation.facts["estimated_quarters"],
    }
    details = {
        "viewpoint": job.journal.number,
        "last_closed_day": job.parameters.last_closed_day(job.now),
        "fingerprints": {
            name: leaving_out(fingerprint, left.get(Result[name], ()))
            for name, fingerprint in fingerprints(job.parameters, *OF_A_NIGHT).items()
        },
        "balanced": balanced,
        "watched": watched_days(job),
        "timely_areas": timely,
        "due_bills": due_bills,
        "counts": counts,
        "folds": new_folds(job.journal),
        # A night that did not look has mended no file.
        **(taken.details if inbox else {"took_inbox": False, "refused_files": job.journal.refused_files}),
        **accrual,
        **validated,
        **tidied,
    }

    def closing(journal: Journal) -> Mapping[str, Any]:
        if journal.of_kind("nightly", after=job.journal.number):
            raise Refusal("Another `nightly` finished while this one ran, so this one's results are dropped.")
        if journal.of_kind("expiry", after=job.journal.number):
            raise Refusal("Months expired while this night ran, so its results are dropped. Run it again.")
        return details

    still_to_do = left_by(Night.of(job.close("nightly", closing)))
    facts = {
        "changed_point_days": changed_point_days,
        "balanced_days": day_count(balanced),
        **counts,
        "due_bills": due_bills,
        "removed_attempts": len(details["removed"]),
        "compacted_partitions": len(details["compacted"]),
        "tidying_failures": len(failures),
        "days_left": days_left(still_to_do),
    }
    summary = _summary(facts, findings, inbox_summary)
    if facts["suspects"] or facts["estimated_quarters"]:
        summary.lines.extend([validation.headline, *validation.lines])
    summary.warnings.extend([*warning_of(still_to_do), *validation.warnings, *job.warnings, *failures])
    return summary


def _idle(job: Job, night: Night, inbox_summary: Summary | None) -> Summary:
    """Journals that a night has looked and found nothing to do."""
    job.record("idle", lambda _: {"inbox_taken_at": job.now if inbox_summary else None})
    undone = "changed_point_days", "balanced_days", "removed_attempts", "compacted_partitions", "tidying_failures"
    facts: dict[str, Any] = {**dict.fromkeys(undone, 0), **night.counts, "due_bills": night.due_bills, "days_left": {}}
    return replace(
        _summary(facts, [], inbox_summary),
        headline=f"Nothing is new since {night.entry.label}, whose results stand: "
        f"{counted(facts['findings'], 'finding')} and {counted(facts['suspects'], 'suspect')}.",
    )


def _store_findings(job: Job) -> list[tuple[str, str, int]]:
    step("Checking the data")
    found = night_findings(job)
    if found is None:
        return []
    job.write(FINDINGS, in_few_files(found))
    counts = rows_of(job.written(FINDINGS).groupBy("severity", "check").count())
    return sorted((row["severity"], row["check"], row["count"]) for row in counts)


def _summary(facts: dict[str, Any], findings: list[tuple[str, str, int]], inbox_summary: Summary | None) -> Summary:
    lines = [inbox_summary.headline, *inbox_summary.lines] if inbox_summary else []
    if findings:
        lines += text_table(("severity", "check", "findings"), findings)
    if facts["due_bills"]:
        lines.append(f"Due to be billed: {counted(facts['due_bills'], 'bill')}. The view due_bills lists them.")
    if facts["removed_attempts"] or facts["compacted_partitions"]:
        lines.append(
            f"Removed the rows of {counted(facts['removed_attempts'], 'dead attempt')}"
            f" and compacted {counted(facts['compacted_partitions'], 'partition')}."
        )
    return Summary(
        f"The night's work is done: late values on {counted(facts['changed_point_days'], 'point-day')}, "
        f"balances summed for {counted(facts['balanced_days'], 'day')}, {counted(facts['findings'], 'finding')}.",
        lines,
        inbox_summary.warnings if inbox_summary else [],
        {**facts, "inbox": inbox_summary.facts} if inbox_summary else facts,
    )
