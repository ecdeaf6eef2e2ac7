"""A run of corrections to customers' bills, from the request to its publication."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.summary import waived_text
from vartti.billing.totals import RunTotals
from vartti.changes.fingerprints import Result
from vartti.common.errors import Refusal, WrongCall, counted, some_of
from vartti.common.schema import is_a
from vartti.common.summary import Summary, step, text_table
from vartti.corrections.invariants import correction_faults
from vartti.corrections.kernel_inputs import read_correction_kernel
from vartti.corrections.rows import correction_rows
from vartti.corrections.verify import correction_again
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.billing import CORRECTIONS, POSTED_EUR_SQL
from vartti.lake.tables.inputs import FINDINGS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Instant, day_at, finnish_time_text, instant_text
from vartti.market.datasets import METERING_POINTS, SUCCESSIONS, WAIVERS
from vartti.market.money import exact_sum, rounded, to_decimal, to_units
from vartti.rules.billing.notes import WAITING
from vartti.rules.corrections.accounts import CorrectionAccount
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.rules.scopes import CorrectionScope
from vartti.runs.kinds import RunKind, RunRequest, RunResult
from vartti.runs.lifecycle import make_run
from vartti.spark.frames import month_sql, rows_of

_STORED = (
    *(CorrectionRow.POSTINGS, CorrectionRow.SUMS, CorrectionRow.LINES, CorrectionRow.CHARGES),
    *(CorrectionRow.NOTICES, CorrectionRow.TOLD, CorrectionRow.WAIVED, CorrectionRow.DEFERRED),
    CorrectionRow.DUE_BY_CHARGE,
)


def _builds_on(_viewpoint: Viewpoint, _later: Run, earlier: Run) -> bool:
    """Tells that a correction builds on every billing and every earlier correction."""
    return earlier.kind != "settlement"


CORRECTION = RunKind(
    name="correction",
    result=Result.CORRECTIONS,
    tables=(CORRECTIONS,),
    sender_column="sender_id",
    draft_views=("draft_customer_corrections", "draft_notices"),
    builds_on=_builds_on,
    faults=correction_faults,
    work_out_again=correction_again,
    decisions=(WAIVERS, SUCCESSIONS),
    remedy="hold its charge back with a row of waivers, and cancel that once it is cleared",
    cutoff_name="--until",
)


def correct(
    job: Job,
    name: str,
    *,
    until: Instant | None,
    parties: Sequence[str],
    points: Sequence[str],
    min_eur: Decimal,
    opening: bool,
    draft: bool,
) -> Summary:
    """Charges or credits customers for the values that have changed since they were billed."""
    if min_eur < 0 or min_eur != rounded(min_eur):
        raise WrongCall(f"--min-eur {min_eur} is no least amount. Give euros and cents from 0 up, such as 5.00.")
    if min_eur and opening:
        raise WrongCall("An opening run takes over all that was corrected before. Leave out --min-eur.")
    scope = CorrectionScope(sorted(set(parties)), sorted(set(points)), to_units(min_eur, 2))
    request = RunRequest(name, until, scope, draft, opening)
    return make_run(job, CORRECTION, request, partial(_work_out, job, request))


@contextmanager
def _work_out(job: Job, request: RunRequest[CorrectionScope], until: Instant) -> Iterator[RunResult]:
    parties, earlier = request.scope.parties, job.journal.corrections
    _check_until(until, earlier)
    _check_points(job.viewpoint, request.scope.points)
    step("Finding what has changed since it was billed")
    kernel, named = read_correction_kernel(job, until, request.scope, request.opening)
    covered = [*parties, *kernel.run.successions.predecessors(parties, day_at(until))] or named
    if request.opening:
        _check_opening(covered, request.scope.points, earlier)

    with correction_rows(job, kernel) as (point_days, rows):
        kind = f"if({is_a(CorrectionRow.POSTINGS)}, {month_sql('day')}, coalesce(status, kind))"
        totals = RunTotals(
            rows, f"{is_a(CorrectionRow.SUMS)} AND status <> 'below_minimum'", CorrectionAccount._fields, kind
        )
        totals.refuse_what_lacks()
        writes = []
        if totals.count(*_STORED):
            writes.append(partial(job.write, CORRECTIONS, totals.with_ordinals(*_STORED)))
        if totals.count(CorrectionRow.FINDINGS):
            writes.append(partial(job.write, FINDINGS, _findings(rows)))
        months = sorted({group["kind"] for group in totals.groups(CorrectionRow.POSTINGS)})
        names = job.viewpoint.party_names(group["sender_id"] for group in totals.groups(CorrectionRow.SUMS))
        waived_kwh = _waived_kwh(rows) if totals.count(CorrectionRow.WAIVED) else {}
        yield RunResult(
            documents=totals.documents(),
            profile=totals.profile(CorrectionRow.SUMS) if totals.count(CorrectionRow.SUMS) else None,
            writes=writes,
            amounts=_amounts(rows),
            summarise=partial(_summary, totals, names, waived_kwh, point_days, sorted(set(parties) - set(named))),
            scope=replace(
                request.scope,
                covered=covered,
                months=months,
                waiting=list(totals.noted(WAITING)),
                deferred=totals.count(CorrectionRow.DEFERRED),
            ),
        )


def _check_until(until: Instant, earlier: Sequence[Run]) -> None:
    if earlier and until < (last := earlier[-1]).cutoff:
        raise Refusal(
            f"--until {finnish_time_text(until)} is earlier than that of run {last.name}, "
            f"{finnish_time_text(last.cutoff)}. "
            "Give that time or a later one, or withdraw that run."
        )


def _check_points(viewpoint: Viewpoint, point_ids: Sequence[str]) -> None:
    if not point_ids:
        return
    named = viewpoint.records(METERING_POINTS).where(F.col("metering_point_id").isin(list(point_ids)))
    known = {row["metering_point_id"] for row in rows_of(named.select("metering_point_id").distinct())}
    if unknown := [point_id for point_id in point_ids if point_id not in known]:
        raise Refusal(f"The lake has no metering point {some_of(unknown)}. Check the id in the view metering_points.")


def _check_opening(parties: Collection[str], points: Collection[str], earlier: Sequence[Run]) -> None:
    for run in earlier:
        is_elsewhere = points and run.scope.points and set(points).isdisjoint(run.scope.points)
        if not is_elsewhere and (both := sorted(set(parties) & set(run.scope.covered))):
            raise Refusal(
                f"An opening run must be a party's first, and run {run.name} already covers {some_of(both)}. "
                "Leave out --opening, or give --party for the newcomers alone."
            )


def _findings(rows: DataFrame) -> DataFrame:
    return rows.where(is_a(CorrectionRow.FINDINGS)).selectExpr(
        "'unknown_product' AS check", "'warning' AS severity", "metering_point_id AS subject_id",
        "first_day", "last_day", "text AS message",
    )  # fmt: skip


def _amounts(rows: DataFrame) -> DataFrame:
    """Gives what the postings are worth. A month's network charges stand on its first day, and are for all of it."""
    return rows.where(f"{is_a(CorrectionRow.POSTINGS)} AND amount <> 0").selectExpr(
        "sender_id", "metering_point_id", "day AS first_day", "if(part = 'network', last_day(day), day) AS last_day",
        f"{POSTED_EUR_SQL} AS amount_eur",
    )  # fmt: skip


def _waived_kwh(rows: DataFrame) -> dict[str, Decimal]:
    """Sums by part, since both of a customer's bills have the same energy."""
    sums = rows.where(is_a(CorrectionRow.WAIVED)).groupBy("part").agg(F.sum("delta_kwh").alias("kwh")).orderBy("part")
    return {row["part"]: row["kwh"] for row in rows_of(sums)}


def _summary(
    totals: RunTotals,
    names: Mapping[str, str],
    waived_kwh: Mapping[str, Decimal],
    point_days: int,
    strangers: list[str],
    run: Run,
) -> Summary:
    published, sums, waiting = (
        run.entry.kind == "publication",
        totals.sums(CorrectionRow.SUMS, names=names),
        run.scope.waiting,
    )
    net_eur = exact_sum(net for *_, net, _ in sums)
    alerts = sum(group["rows"] for group in totals.groups(CorrectionRow.NOTICES) if group["kind"] == "supplier_alert")
    notices, unpriced = totals.count(CorrectionRow.NOTICES) - alerts, totals.count(CorrectionRow.FINDINGS)
    lines = [f"Until {finnish_time_text(run.cutoff)}. Looked at {counted(point_days, 'point-day')}."]
    lines += text_table(("biller", "status", "corrections", "net €", "gross €"), sums) if sums else []
    if waived_kwh:
        view = f"{'' if published else 'draft_'}waived_changes"
        lines.append(f"Waived {waived_text(waived_kwh)}. The view {view} lists the days.")
    deferred_eur = exact_sum(gross for *_, gross in totals.sums(CorrectionRow.DEFERRED))
    if run.scope.deferred:
        lines.append(
            f"Left {counted(run.scope.deferred, 'correction')} of under {to_decimal(run.scope.min_cents, 2):,} € for a "
            f"later run: {deferred_eur:,.2f} € with VAT in all."
        )
    if run.opening:
        lines.append(
            f"Took over {counted(totals.count(CorrectionRow.POSTINGS), 'posting')}; see the view customer_postings."
        )
    warnings = [f"The lake names no supplier or DSO {some_of(strangers)}. Check the id."] if strangers else []
    if waiting:
        warnings.append(
            f"These months have changes, but wait for their bills: {some_of(waiting, 24)}. After a night, the view "
            "due_bills lists those of months that have been billed."
        )
    if unpriced:
        where = "The view findings lists" if published else "Once it is published, the view findings lists"
        where = "After a run without --point, the view findings lists" if run.scope.points else where
        warnings.append(
            f"Energy with no known product is left out. {where} {counted(unpriced, 'stretch', 'stretches')}."
        )
    return Summary(
        f"{counted(totals.count(CorrectionRow.SUMS), 'correction')} worth {net_eur:,.2f} € without VAT, "
        f"{counted(notices, 'notice')} and {counted(alerts, 'alert')}.",
        lines,
        warnings,
        {
            "until": instant_text(run.cutoff),
            "point_days": point_days,
            "corrections": totals.count(CorrectionRow.SUMS),
            "net_eur": net_eur,
            "notices": notices,
            "alerts": alerts,
            "waived_kwh": max(waived_kwh.values(), default=Decimal(0)),
            "deferred": run.scope.deferred,
            "deferred_eur": deferred_eur,
            "waiting_months": waiting,
            "unknown_products": unpriced,
        },
    )
