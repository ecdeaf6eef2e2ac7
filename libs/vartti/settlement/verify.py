"""Works a published settlement out again, over every day and with no shortcut."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame

from vartti.common.errors import counted
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.settlement import IS_HELD, IS_POSTING, POSTINGS, SETTLEMENT_SUMS
from vartti.rules.settlement.ledger import SettlementKernel
from vartti.rules.settlement.shapes import ACCOUNT_KEY, LEDGER, LEDGER_ARRAYS
from vartti.runs.kinds import DueRows, Recomputed
from vartti.settlement import sums
from vartti.settlement.counterparties import Counterparties
from vartti.settlement.holds import with_holds
from vartti.settlement.postings import ledger_rows, posted_so_far, settlement_kernel
from vartti.spark.frames import frame_of
from vartti.spark.keeping import cached
from vartti.work.buckets import WholeDays
from vartti.work.sites import find_sites

_NAMED = (*ACCOUNT_KEY, "delta_kwh", "amount_eur", "held_kwh", "held_eur")
_COMPARED = f"{IS_POSTING} OR {IS_HELD}"


@contextmanager
def settlement_again(job: Job, run: Run) -> Iterator[Recomputed]:
    kernel = settlement_kernel(job, run.cutoff, run.grid_areas)
    with cached(_ledger_again(job, run, kernel).where(_COMPARED)) as postings:
        due = [DueRows(POSTINGS, postings, _NAMED, ("brp_id", "first_quarter", *LEDGER_ARRAYS), _COMPARED)]
        groups = sums.of_fate(sums.group_postings(postings, job.parameters, previous_cutoff=0), "posted")
        if not any(group["unpriced_days"] for group in groups):
            rows = sums.sum_up(groups, Counterparties.of(job.viewpoint), kernel, run.opening).rows
            columns = [name for name in SETTLEMENT_SUMS.names if name != "attempt"]
            due.append(DueRows(SETTLEMENT_SUMS, frame_of(job.spark, SETTLEMENT_SUMS, rows), columns))
        count = sum(group["rows"] for group in groups)
        yield Recomputed(f"{counted(count, 'posting')}, totals and invoices", due, {"postings": count})


def _ledger_again(job: Job, run: Run, kernel: SettlementKernel) -> DataFrame:
    # Voided loads count for the span, since their days may have postings to reverse.
    measured = job.journal.all_loads.measured_days
    last_closed = job.parameters.last_closed_day(run.cutoff)
    days = [(max(measured[0], job.viewpoint.kept_from), min(measured[1], last_closed))] if measured else []
    if not days or days[0][0] > days[0][1]:
        return frame_of(job.spark, LEDGER, [])
    every_day = WholeDays(job.viewpoint, job.settings, find_sites(job.viewpoint), days)
    rows = ledger_rows(every_day, kernel, posted_so_far(job.viewpoint, run.grid_areas))
    return rows if run.opening else with_holds(rows, job.viewpoint)
