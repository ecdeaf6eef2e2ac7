"""`status`: what is loaded, what is lacking, and whether the next run could be made today."""

from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from vartti.changes.accrual import find_accrual
from vartti.changes.catching_up import days_left, left_by, warning_of
from vartti.common.errors import counted, some_of
from vartti.common.summary import Summary, step, text_table
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.lake.tables import data_tables
from vartti.lake.tables.inputs import FINDINGS
from vartti.market.calendar import Span, day_at, day_text, finnish_time_text, instant_text, span_text, stretches
from vartti.market.datasets import DATASETS
from vartti.market.money import exact_sum, rounded
from vartti.monitoring.alarms import health_of, write_prometheus
from vartti.monitoring.metrics import NeedsAttention
from vartti.monitoring.status_of_bills import Section, bills_to_look_at
from vartti.rules.arrays.arrow import real_quarters
from vartti.rules.history.prices import Prices
from vartti.rules.history.spans import day_count, without
from vartti.settlement.accrued import accrued_rows
from vartti.settlement.periods import results_due
from vartti.settlement.readiness import obstacle, period_to_settle
from vartti.spark.frames import in_parallel, rows_of
from vartti.views import open_view


def status(job: Job, strict: bool = False, prometheus: Path | None = None) -> Summary:
    step("Looking at the findings, and for what would stop the next run")
    job.check(*data_tables())
    measured = job.viewpoint.loads.measured_spans()
    priced = _priced_days(job.viewpoint.prices())
    price_gaps = without(measured, priced)
    findings, health, (headline, next_run), accrued = in_parallel(
        partial(_findings, job),
        partial(health_of, job, price_gaps),
        partial(_next_run, job, price_gaps),
        partial(_accrued, job),
    )
    sections = [_loads(job), _prices(priced, price_gaps), findings, _jobs(job.journal), *bills_to_look_at(job)]
    good = finnish_time_text(health.last_good_night) if health.last_good_night else "none"
    # A lake that has had no night is told so once, among the findings.
    sections += [Section(health.facts, [f"Last good night: {good}."], health.problems * bool(job.journal.nights))]
    left = left_by(job.journal.last_night)
    sections += [Section({"days_left": days_left(left)}, [], warning_of(left)), accrued, next_run]
    summary = Summary(
        headline,
        [line for section in sections for line in section.lines],
        [warning for section in sections for warning in section.warnings],
        {name: fact for section in sections for name, fact in section.facts.items()},
    )
    if prometheus:
        write_prometheus(prometheus, health, summary)
    if strict and health.problems:
        raise NeedsAttention("\n  ".join(["The nightly work needs attention:", *health.problems]))
    return summary


def _loads(job: Job) -> Section:
    loads, measured = job.viewpoint.loads, job.viewpoint.loads.measured_days
    rows = {name: loads.rows[name] for name in DATASETS if loads.rows[name]}
    voided, quarantined = job.journal.all_loads.total - loads.total, sum(load.quarantined for load in loads)
    newest = (
        f" The newest is {loads.numbered(loads[-1].load).label}, from {finnish_time_text(loads[-1].entry.at)}."
        if loads
        else ""
    )
    last_closed = day_text(job.parameters.last_closed_day(job.now))
    return Section(
        {
            "loads": loads.total,
            "voided_loads": voided,
            "rows": rows,
            "quarantined_rows": quarantined,
            "measured_from": day_text(measured[0]) if measured else None,
            "measured_through": day_text(measured[1]) if measured else None,
            "closed_through": last_closed,
        },
        [
            f"Loads: {loads.total:,} in force, {voided:,} voided, {counted(quarantined, 'row')} in quarantine.{newest}",
            *(text_table(("dataset", "rows"), list(rows.items())) if rows else []),
            f"Values: {span_text(measured) if measured else 'none'}. Balances have closed through {last_closed}.",
        ],
    )


def _priced_days(prices: Prices) -> list[Span]:
    """Returns the stretches of days that have a price for every quarter."""
    if not prices.known.any():
        return []
    days = np.array(prices.days())
    return stretches(days[(prices.on(days)[1] == real_quarters(days)).all(axis=1)].tolist())


def _prices(priced: list[Span], gaps: list[Span]) -> Section:
    extent = span_text((priced[0][0], priced[-1][1])) if priced else "no whole day"
    lacking = f"Prices lack, wholly or in part, on {counted(day_count(gaps), 'measured day')}"
    return Section(
        {"priced_through": day_text(priced[-1][1]) if priced else None, "price_gaps": list(map(span_text, gaps))},
        [f"Prices: {extent}."],
        [f"{lacking}: {some_of(map(span_text, gaps), 10)}. Load them."] if gaps else [],
    )


def _findings(job: Job) -> Section:
    counts = []
    if FINDINGS.name in job.journal.tables:
        counts = rows_of(open_view(job, "findings").groupBy("severity", "check").count())
    table = sorted((row["severity"], row["check"], row["count"]) for row in counts)
    by_check: Counter[str] = Counter()
    for _, check, count in table:
        by_check[check] += count
    night = job.journal.last_night
    unseen = job.journal.loads_changed_since(night)
    looked_at = max((entry.at for entry in job.journal.of_kind("nightly", "idle")), default=None)
    last_night = instant_text(looked_at) if looked_at else None
    when = finnish_time_text(looked_at) if looked_at else "never"
    return Section(
        {"findings": dict(by_check), "last_nightly": last_night},
        [
            f"Findings: {sum(count for _, _, count in table):,} open. Last `nightly`: {when}.",
            *(text_table(("severity", "check", "findings"), table) if table else []),
        ],
        [f"`nightly` has not seen {counted(unseen.total, 'load or void', 'loads or voids')}. Run it."]
        if unseen
        else [],
    )


def _jobs(journal: Journal) -> Section:
    unfinished, drafts = journal.unfinished, [run.name for run in journal.drafts]
    newest = f" The newest is {journal.runs[-1].name}." if journal.runs else ""
    lines = [f"Runs: {len(journal.runs):,} published.{newest} Drafts: {some_of(drafts, 10) or 'none'}."]
    if unfinished:
        starts = some_of(f"{finnish_time_text(entry.at)} by {entry.by}" for entry in unfinished)
        lines.append(f"Unfinished jobs, started {starts}: running, refused or dead. Nothing of them counts.")
    return Section({"runs": len(journal.runs), "drafts": drafts, "unfinished_jobs": len(unfinished)}, lines)


def _accrued(job: Job) -> Section:
    if (accrual := find_accrual(job)) is None or accrual.stale_days:
        return Section({"accrued": None}, ["Accrued: not known until `nightly` has run."])
    rows = accrued_rows(job)
    delta_kwh, amount_eur = (exact_sum(row[name] for row in rows) for name in ("delta_kwh", "amount_eur"))
    unpriced = any(row["unpriced_days"] for row in rows)
    return Section(
        {"accrued": {"delta_kwh": delta_kwh, "amount_eur": rounded(amount_eur), "unpriced": unpriced}},
        [
            f"Accrued since the last run: {rounded(amount_eur):,} € without VAT"
            f"{', less the days that lack a price' if unpriced else ''}. The view accrued shows who owes it."
        ],
    )


def _next_run(job: Job, price_gaps: list[Span]) -> tuple[str, Section]:
    period = period_to_settle(job)
    due, is_time = results_due(job.parameters, period.cutoff), period.cutoff <= job.now
    stopped_by = obstacle(job, min(period.cutoff, job.now), price_gaps)
    outcome = "would be refused" if stopped_by else "could be made"
    if is_time:
        headline = f"Period {period.name} awaits its run, which {outcome} today."
    else:
        from_day = day_text(day_at(period.cutoff))
        headline = f"Period {period.name} can be settled from {from_day}. A run with today's cutoff {outcome}."
    facts = {
        "period": period.name,
        "cutoff": instant_text(period.cutoff),
        "results_due": day_text(due),
        "could_run_today": is_time and not stopped_by,
        "obstacle": stopped_by,
    }
    overdue = " and overdue" if due < day_at(job.now) else ""
    line = (
        f"Next run: period {period.name}, cutoff {finnish_time_text(period.cutoff)}, results due on "
        f"{facts['results_due']}{overdue}."
    )
    return headline, Section({"next_run": facts}, [line], [f"What stops a run: {stopped_by}"] if stopped_by else [])
