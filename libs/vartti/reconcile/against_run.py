"""`reconcile --run`: accounts for every cent between another system's settlement and a run of the lake."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, some_of
from vartti.common.schema import Row
from vartti.common.summary import Summary, step
from vartti.explain.formatting import euros, kwh
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.calendar import day_at
from vartti.market.datasets import AREA, GRID_AREAS, Dataset
from vartti.market.money import EXACT, exact_sum, rounded
from vartti.reconcile.against_days import against_days
from vartti.reconcile.files import read_files, refuse_repeats
from vartti.reconcile.run_differences import CLASSES, RUN_DIFFERENCES, by_day, classed_days, with_worth
from vartti.reconcile.summary import of_a_run
from vartti.reconcile.their_files import DAYS, QUARTERS, SETTLEMENT_FILES, TOTALS
from vartti.settlement.counterparties import holders_of
from vartti.spark.frames import conform, frame_of, in_parallel, rows_of, union_all
from vartti.spark.keeping import cached
from vartti.views.declared.settlement import POSTING_QUARTERS

_ZERO = Decimal(0)
_HALF_A_CENT = Decimal("0.005")
_ACCOUNT = TOTALS.key
_Sums = Mapping[tuple[str, str], Row]
"""By grid area and supplier."""


def against_run(job: Job, sources: Sequence[str], run: Run, supplier: str | None, out: Path | None) -> Summary:
    """Compares a supplier's part or, with none, that of every supplier in the files."""
    with ExitStack() as stack:
        step("[1/2] Reading their files")
        read, warnings = stack.enter_context(read_files(job, sources, SETTLEMENT_FILES))
        if DAYS.name in read and len(read) > 1:
            raise Refusal("Some of the files have days, and others quarters or F19's totals. Give one kind at a time.")
        named = [supplier] if supplier else [] if DAYS.name in read else _suppliers_in(read.values())
        suppliers = [*named, *job.viewpoint.successions.predecessors(named, day_at(job.now))]
        if DAYS.name in read:
            return against_days(job, run, read[DAYS.name], suppliers, out, warnings)
        is_theirs = F.col("supplier_id").isin(suppliers)
        theirs, totals = (read.get(shape.name, _no_rows(job, shape)).where(is_theirs) for shape in (QUARTERS, TOTALS))
        theirs = with_worth(theirs)
        their_sums, their_totals, *_ = in_parallel(
            lambda: _sums(theirs),
            lambda: _by_account(totals.groupBy(*_ACCOUNT).sum("delta_kwh", "amount_eur").toDF(*TOTALS.names)),
            lambda: refuse_repeats(theirs, QUARTERS),
            lambda: refuse_repeats(totals, TOTALS),
        )
        if not their_sums and not their_totals:
            raise Refusal(f"The files have nothing for the supplier {supplier}. Check --supplier.")
        for account, total in their_totals.items():
            _refuse_unless_it_adds_up(account, total, their_sums.get(account, {}))
        with_amounts = any(row["repriced_eur"] is not None for row in their_sums.values())
        if not with_amounts and (lacking := sorted({area for area, _ in their_sums.keys() - their_totals.keys()})):
            warnings.append(
                f"No totals came for {some_of(lacking)}, so the signs and units there could not be checked, and money "
                "for earlier runs' replaced prices is not seen. Give the totals' message too."
            )

        step("[2/2] Comparing")
        areas = _areas_of_the_senders(job, run, {area for area, _ in (*their_sums, *their_totals)})
        ours = stack.enter_context(cached(with_worth(POSTING_QUARTERS.of_run(job, run).where(is_theirs))))
        our_sums = _sums(ours)
        if left_out := sorted({area for area, _ in our_sums} - areas):
            warnings.append(f"The run also has {some_of(left_out)}. They are left out: their operators sent no file.")
        our_sums = {account: row for account, row in our_sums.items() if account[0] in areas}
        difference_eur, unexplained = _of_the_totals(their_sums, their_totals, our_sums, with_amounts)
        days = by_day(theirs, ours.where(F.col(AREA.name).isin(sorted(areas))), with_amounts)
        found = conform(classed_days(job, run, days, suppliers), RUN_DIFFERENCES)
        differences = stack.enter_context(cached(union_all([found, frame_of(job.spark, RUN_DIFFERENCES, unexplained)])))
        return of_a_run(job, run, named, differences, RUN_DIFFERENCES, CLASSES, out, warnings, difference_eur)


def _suppliers_in(frames: Iterable[DataFrame]) -> list[str]:
    named = union_all(rows.select("supplier_id") for rows in frames).distinct()
    return sorted(row["supplier_id"] for row in rows_of(named))


def _no_rows(job: Job, dataset: Dataset) -> DataFrame:
    return frame_of(job.spark, dataset, []).selectExpr("*", "'' AS file")


def _by_account(sums: DataFrame) -> _Sums:
    return {(row["grid_area_id"], row["supplier_id"]): row for row in rows_of(sums)}


def _sums(quarters: DataFrame) -> _Sums:
    net_kwh = F.expr("sum(if(kind = 'production', -delta_kwh, delta_kwh)) AS net_kwh")
    summed = (F.sum(name).alias(name) for name in ("delta_kwh", "worth_eur", "repriced_eur"))
    return _by_account(quarters.groupBy(*_ACCOUNT).agg(net_kwh, *summed))


def _areas_of_the_senders(job: Job, run: Run, named: Collection[str]) -> set[str]:
    """Gives every area of the operators whose areas are named, so that one which they left out shows."""
    holders = holders_of(job.viewpoint.collect_current(GRID_AREAS)[GRID_AREAS.name], day_at(run.cutoff))
    senders = {holders.get(area) for area in named}
    return {*named, *(area for area, dso_id in holders.items() if dso_id in senders)}


def _refuse_unless_it_adds_up(account: tuple[str, str], total: Row, quarters: Row) -> None:
    """Checks signs and units against the totals, which may count production as negative energy or not."""
    net_kwh, worth_eur = quarters.get("net_kwh", _ZERO), quarters.get("worth_eur", _ZERO)
    if total["delta_kwh"] not in (net_kwh, quarters.get("delta_kwh", _ZERO)):
        fault = f"give {kwh(total['delta_kwh'])}, and their quarters add up to {kwh(net_kwh)}"
    elif total["amount_eur"] and total["amount_eur"] == -rounded(worth_eur):
        fault = f"give {euros(total['amount_eur'])}, and their quarters are worth {euros(worth_eur)}"
    else:
        return
    raise Refusal(
        f"Nothing was compared. The totals of supplier {account[1]} in {account[0]} {fault}. A message may be lacking, "
        "or have other signs or units than kWh and €/MWh, positive where the supplier pays. Ask the sender."
    )


def _of_the_totals(theirs: _Sums, totals: _Sums, ours: _Sums, with_amounts: bool) -> tuple[Decimal, list[Row]]:
    """Gives the difference as it would be invoiced, and a row for any money in the totals that no quarter explains."""
    differences = []
    unexplained: list[Row] = []
    for account in sorted({*theirs, *totals, *ours}):
        their, our = theirs.get(account, {}), ours.get(account, {})
        # An F19's quarters say nothing of earlier runs' replaced prices, so ours are expected in its totals.
        repriced_eur = (their if with_amounts else our).get("repriced_eur") or _ZERO
        expected_eur = EXACT.add(their.get("worth_eur", _ZERO), repriced_eur)
        their_eur = totals[account]["amount_eur"] if account in totals else expected_eur
        our_eur = exact_sum(our.get(name) or _ZERO for name in ("worth_eur", "repriced_eur"))
        differences.append(rounded(their_eur) - rounded(our_eur))
        if (more_eur := EXACT.subtract(their_eur, expected_eur)).copy_abs() > _HALF_A_CENT:
            unexplained.append({"class": "price", "grid_area_id": account[0], "difference_eur": more_eur})
    return exact_sum(differences), unexplained
