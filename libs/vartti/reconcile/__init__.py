"""`reconcile`: compares a supplier's own points, contract dates and daily sums with the lake's.

`own_books` reads the supplier's side and `lake_side` the lake's. `differences` compares them. With a run, `against_run`
and `against_days` compare another system's settlement instead, and `against_billing` its bills.
"""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import date
from pathlib import Path

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, WrongCall, some_of
from vartti.common.summary import Summary, step
from vartti.lake.job import Job
from vartti.market.calendar import OPEN_END, Span, day_text, from_date, stretches
from vartti.market.datasets import CONTRACTS
from vartti.reconcile.against_billing import against_billing
from vartti.reconcile.against_run import against_run
from vartti.reconcile.differences import DIFFERENCES, contract_differences, sum_differences
from vartti.reconcile.lake_side import clipped, daily_sums, mean_prices, supply_periods
from vartti.reconcile.own_books import own_books
from vartti.reconcile.summary import check_target, summary, write_csv
from vartti.runs.named_runs import run_named
from vartti.spark.frames import conform, day_lit, rows_of, union_all, within
from vartti.spark.keeping import cached


def reconcile(
    job: Job, sources: list[str], *, supplier: str | None, weeks: list[str], run: str | None, out: Path | None
) -> Summary:
    chosen = days_of_weeks(weeks)
    if not sources:
        raise WrongCall("There is nothing to compare. Give the supplier's contracts, its daily sums, or both.")
    if out:
        check_target(out, sources)
    if run is not None:
        if chosen:
            raise WrongCall("A run is compared whole, since its totals are. Leave out --week or --run.")
        found_run = run_named(job.journal, run)
        if found_run.kind == "correction":
            raise Refusal(f"{run} is a correction. Give --run a settlement or a billing, or a draft of one.")
        return (against_billing if found_run.kind == "billing" else against_run)(job, sources, found_run, supplier, out)
    if supplier is None:
        raise WrongCall("Give --supplier, to say whose contracts and sums these are, or --run.")
    with ExitStack() as stack:
        periods = stack.enter_context(cached(supply_periods(job, [supplier])))
        _refuse_unknown_supplier(job, supplier, periods)
        step("[1/2] Reading the supplier's files")
        books = stack.enter_context(own_books(job, sources))

        step("[2/2] Comparing")
        found, by_contract = [], None
        if books.contracts is not None:
            by_contract = contract_differences(books.contracts, periods)
            found.append(clipped(by_contract, chosen) if chosen else by_contract)
        summed_days = (chosen or [books.summed_days]) if books.summed_days else []
        if books.sums is not None:
            for first, _ in summed_days:
                job.refuse_if_expired(first, f"The sums from {day_text(first)}")
            lake_sums = stack.enter_context(daily_sums(job, periods, summed_days))
            named = books.sums if books.contracts is None else union_all([books.sums, books.contracts])
            own_sums, prices = books.sums.where(within(summed_days)), mean_prices(job, summed_days)
            found.append(sum_differences(own_sums, lake_sums, periods, by_contract, named, prices))
        every = conform(union_all(found), DIFFERENCES).withColumn("last_day", F.nullif("last_day", day_lit(OPEN_END)))
        differences = stack.enter_context(cached(every))
        result = summary(supplier, differences, books, chosen, summed_days, out)
        if out:
            write_csv(differences, DIFFERENCES, out)
        return result


def days_of_weeks(weeks: Sequence[str]) -> list[Span]:
    mondays = []
    for week in weeks:
        parts = re.fullmatch(r"(2[01]\d\d)-?W(\d\d?)", week.strip(), re.IGNORECASE)
        year, number = map(int, parts.groups()) if parts else (0, 0)
        try:
            mondays.append(from_date(date.fromisocalendar(year, number, 1)))
        except ValueError:
            raise WrongCall(f"'{week}' is not an ISO week. Write it as 2026-W05.") from None
    return stretches(day for monday in mondays for day in range(monday, monday + 7))


def _refuse_unknown_supplier(job: Job, supplier: str, periods: DataFrame) -> None:
    """Refuses a supplier without contracts, since a mistyped id would make every point an extra one."""
    if periods.isEmpty():
        known = job.viewpoint.current(CONTRACTS).select("supplier_id").distinct().orderBy("supplier_id")
        suppliers = some_of((row["supplier_id"] for row in rows_of(known)), 10)
        raise Refusal(
            f"The lake has no contract of supplier {supplier}. "
            + (f"Its suppliers are {suppliers}." if suppliers else "Load contracts first.")
        )
