"""Explains a point's corrections in one run: the old and the new by month, and what earlier runs had posted."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted
from vartti.common.schema import Row, is_a
from vartti.common.summary import Summary, step, text_table
from vartti.corrections.kernel_inputs import read_correction_kernel
from vartti.corrections.rows import FirstStage
from vartti.explain import formatting
from vartti.explain.bill_text import is_among, quarter_table
from vartti.explain.bills import summed_parts
from vartti.export.letter_rows import correction_rows
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.billing import CORRECTIONS
from vartti.market.calendar import Span, days_of_month, to_datetime
from vartti.market.money import exact_sum, rounded, to_kwh
from vartti.market.words import phrases
from vartti.rules.billing.units import PARTS_IN_PICO
from vartti.rules.corrections.accounts import CorrectionAccount
from vartti.rules.corrections.explained import MonthChange, month_changes
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.spark.frames import in_parallel, month_sql, rows_of
from vartti.spark.keeping import kept

Months = Mapping[tuple[CorrectionAccount, str], MonthChange]
_GROUNDS = {
    "current": "",
    "old_supplier": ", in place of the supplier of the time",
    "over_three_years": ", for errors over three years old, of which only a month's credit is due",
}
_OF_THE_CORRECTION = (
    *CorrectionAccount._fields, "sender_id", "number", "status", "first_day", "last_day",
    "delta_kwh", "lines", "net_eur", "vat_eur", "gross_eur", "corrects", "cause_kind",
)  # fmt: skip


def explain_corrections(job: Job, run: Run, point_id: str, days: Span | None, only: Column | None = None) -> Summary:
    at_the_point, then = F.col("metering_point_id") == point_id, job.as_seen_by(run)
    postings = job.viewpoint.results(CORRECTIONS, [*then.journal.corrections, run]).where(at_the_point)
    keys = (
        *CorrectionAccount._fields,
        F.expr(f"{month_sql('day')} AS month"),
        F.expr(f"attempt = {run.attempt} AS own"),
    )
    rows, posted = in_parallel(
        lambda: rows_of(
            correction_rows(job, run)
            .where(at_the_point if only is None else at_the_point & only)
            .orderBy(*CorrectionAccount._fields)
        ),
        lambda: rows_of(
            postings.where(is_a(CorrectionRow.POSTINGS)).groupBy(*keys).agg(F.sum("amount").alias("amount"))
        ),
    )
    for sums in posted:
        if sums["own"]:
            job.refuse_if_expired(days_of_month(sums["month"])[0], f"The corrections of {sums['month']} at {point_id}")
    posted = [sums for sums in posted if days_of_month(sums["month"])[0] >= job.journal.kept_from]
    step("Working out again what was due at point %s", point_id)
    months = _months(then, run, point_id)
    of_energy = (change for (account, _), change in months.items() if account.part == "energy")
    waived_kwh = to_kwh(sum(change.waived_micro_kwh for change in of_energy))
    if not rows:
        why = (
            f"A waiver kept {formatting.kwh(waived_kwh)} off its bills."
            if waived_kwh
            else "Check the id in the view customer_corrections."
        )
        raise Refusal(f"{run.name} has no correction for point {point_id}. {why}")
    corrections = [_facts(row, months, posted) for row in rows]
    names = job.viewpoint.party_names(row["sender_id"] for row in rows)
    gross_eur = exact_sum(row["gross_eur"] for row in rows if row["status"] != "below_minimum")
    lines = [f"As of {formatting.time(to_datetime(run.cutoff))}. Times are Finnish, and months are without VAT."]
    lines += [line for correction in corrections for line in ("", *_text(correction, names, days))]
    differing = any(not correction["matches_stored"] for correction in corrections)
    return Summary(
        f"{run.name} has {counted(len(rows), 'correction')} for point {point_id}: {gross_eur:,} € with VAT.",
        lines,
        [f"{run.name} has stored other amounts than its loads give. Check it with `vartti verify`."] * differing,
        {"run": run.name, "metering_point_id": point_id, "gross_eur": gross_eur, "corrections": corrections},
    )


def _months(then: Job, run: Run, point_id: str) -> Months:
    kernel, _ = read_correction_kernel(then, run.cutoff, replace(run.scope, points=[point_id]), run.opening)
    with ExitStack() as stack:
        stage = FirstStage(then, kernel.run, stack)
        changed = stack.enter_context(kept(stage.changed_days(), is_cheap=True))
        waivers, months = stage.waivers(changed), {}
        for wave in stage.waves(changed):
            versions, others = wave.inputs(**stage.further_rows(wave, changed, waivers))
            # The driver takes all as one bucket, so a point's rows are wanted once and not once for each.
            others = others.placed(lambda rows: rows.drop("bucket").distinct(), buckets=1)
            values, records = in_parallel(versions.toArrow, others.to_records)
            months.update(month_changes(kernel.run, values, records, point_id))
    return months


def _facts(row: Row, months: Months, posted: list[Row]) -> dict[str, Any]:
    account = CorrectionAccount(*(row[name] for name in CorrectionAccount._fields))
    amounts: Counter[tuple[str, bool]] = Counter()
    for sums in posted:
        if account == tuple(sums[name] for name in CorrectionAccount._fields):
            amounts[sums["month"], sums["own"]] += int(sums["amount"])
    listed, matches = [], True
    changed = {month for its_account, month in months if its_account == account}
    for month in sorted(changed | {month for month, _ in amounts}):
        change = months.get((account, month), MonthChange())
        due = min(change.due_amount, 0) if account.ground == "over_three_years" else change.due_amount
        matches &= due - amounts[month, False] == amounts[month, True]
        old_peak_kw, new_peak_kw = map(to_kwh, change.peaks_micro_kw) if change.peaks_micro_kw else (None, None)
        listed.append(
            {
                "month": month,
                "old_kwh": to_kwh(change.old_micro_kwh),
                "new_kwh": to_kwh(change.new_micro_kwh),
                "waived_kwh": to_kwh(change.waived_micro_kwh),
                "old_peak_kw": old_peak_kw,
                "new_peak_kw": new_peak_kw,
                "old_eur": _euros(change.old_amount),
                "new_eur": _euros(change.old_amount + change.due_amount),
                "due_eur": _euros(due),
                "posted_before_eur": _euros(amounts[month, False]),
                "posted_eur": _euros(amounts[month, True]),
                "quarters": summed_parts(change.quarters)["parts"],
            }
        )
    return {name: row[name] for name in _OF_THE_CORRECTION} | {"months": listed, "matches_stored": matches}


def _euros(amount: int) -> Decimal:
    return rounded(Fraction(amount, PARTS_IN_PICO * 10**12), 12)


def _text(correction: Row, names: Mapping[str, str], days: Span | None) -> Iterator[str]:
    months, number = correction["months"], f" {correction['number']}" if correction["number"] else ""
    yield (
        f"{correction['part'].capitalize()} correction{number} from "
        f"{formatting.party(correction['sender_id'], names)} to "
        f"{correction['customer_id']}{_GROUNDS[correction['ground']]}: {correction['net_eur']:,} € + VAT "
        f"{correction['vat_eur']:,} € = {correction['gross_eur']:,} €"
        + ", below the minimum"
        * (correction["status"] == "below_minimum")
    )
    said = [f"It corrects {', '.join(correction['corrects'])}."] if correction["corrects"] else []
    said += [phrases()[f"why_{correction['cause_kind']}"]["en"]] if correction["cause_kind"] else []
    yield from [" ".join(said)] * bool(said)
    always = ("old_kwh", "new_kwh", "old_eur", "new_eur", "posted_eur")
    shown = [
        name
        for name in months[0]
        if name in always or (name not in ("month", "quarters", "due_eur") and any(month[name] for month in months))
    ]
    header = [
        name.replace("_eur", " €").replace("_kwh", " kWh").replace("_kw", " kW").replace("_", " ") for name in shown
    ]
    rows = [
        [
            row["month"],
            *(None if row[name] is None else rounded(row[name], 2 if name.endswith("eur") else 3) for name in shown),
        ]
        for row in months
    ]
    yield from text_table(("month", *header), rows, most=125)
    quarters = [quarter for month in months for quarter in month["quarters"] if is_among(quarter["day"], days)]
    yield from quarter_table(quarters, every_one=days is not None)
