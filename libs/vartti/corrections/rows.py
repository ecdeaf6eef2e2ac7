"""Works out a correction run's rows: what is due, by site and month, and then what is left to post, by point."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.in_force import STORED_SQL, as_earlier_bills, of_billings
from vartti.billing.inputs import current_waivers, network_contracts
from vartti.changes.corrections import changes_since_correction, only_touched
from vartti.changes.since_billing import changes_by_month, days_unlike_their_bills
from vartti.common.errors import counted
from vartti.common.schema import Shape, is_a
from vartti.common.summary import step
from vartti.lake.entries import Load
from vartti.lake.job import Job
from vartti.lake.tables.billing import CORRECTIONS
from vartti.market.calendar import month_of
from vartti.market.datasets import CUSTOMER_PRICES, NETWORK_CONTRACTS, NETWORK_PRODUCTS, PARTIES, POINT, WAIVERS
from vartti.rules.billing.row_kinds import EARLIER_BILLS
from vartti.rules.billing.shapes import CORRECTION_WORK
from vartti.rules.billing.waivers import JUDGED_WAIVERS
from vartti.rules.corrections.by_charge import BILL_COLUMNS
from vartti.rules.corrections.grounds import judged_waivers, what_is_due
from vartti.rules.corrections.month_context import CUSTOMER_PRICE_COLUMNS, CorrectionRun
from vartti.rules.corrections.postings import CorrectionKernel
from vartti.rules.corrections.row_kinds import NUMBER_COLUMNS, CorrectionRow
from vartti.runs.numbering import numbered_sql
from vartti.spark.frames import day_lit, frame_of, union_all
from vartti.spark.keeping import cached, kept
from vartti.work.buckets import ChosenDays, is_small, waves
from vartti.work.excerpts import chosen_versions
from vartti.work.kernels import apply_to_rows, bucket_count, stacked
from vartti.work.sites import cached_sites

_POINTS = Shape("points", "Those that a run is limited to.", (POINT,))
_POSTED = CorrectionRow.POSTINGS, CorrectionRow.DUE_BY_CHARGE
_FEW_POINT_DAYS = 1000
"""So many give few enough rows to fetch, even if each is in a month of its own."""
_COST_OF_A_LONE_DAY = 8
"""In days of a whole month. A network contract's month is laid out however few of its days are read."""
_NUMBERED = (
    f"SELECT *, {numbered_sql('sender_id')} FROM {{corrections}} JOIN {{runs}} USING (attempt) WHERE ordinal >= 0"
)


@contextmanager
def correction_rows(job: Job, kernel: CorrectionKernel, every_day: bool = False) -> Iterator[tuple[int, DataFrame]]:
    """Gives the count of point-days looked at, and rows of `CORRECTION_WORK`. `every_day` takes no shortcut."""
    since = None if every_day else changes_since_correction(job, kernel.run)
    with ExitStack() as stack:
        stage = FirstStage(job, kernel.run, stack, since.changes.loads if since else (), shortcuts=not every_day)
        changed = stage.changed_days(every_day)
        changed = only_touched(job, stage.viewpoint, stage.sites, changed, since) if since else changed
        changed = stack.enter_context(kept(changed, is_small(job.viewpoint, job.settings)))
        # Nothing is found due on an expired day, so what was posted for it would be taken back.
        posted = stage.earlier.where(is_a(*_POSTED)).where(F.col("day") >= day_lit(job.viewpoint.kept_from))
        postings = posted.select("dataset", "attempt", *dict.fromkeys(name for one in _POSTED for name in one.columns))
        has_numbers = any(run.documents for run in job.journal.corrections)
        numbers = job.viewpoint.sql(_NUMBERED).select(*NUMBER_COLUMNS) if has_numbers else None
        if since or kernel.run.points:
            visited = stage.sites.points_of(changed).select("metering_point_id")
            postings = postings.join(visited, "metering_point_id", "semi")
            numbers = None if numbers is None else numbers.join(visited, "metering_point_id", "semi")
        point_days, due = stage.due(kernel.run, changed, stage.waivers(changed))
        if not point_days:
            yield 0, due
            return
        rows = stacked(
            {
                CorrectionRow.OF_THE_FIRST_STAGE: _with_languages(job, due),
                _POSTED: postings,
                CorrectionRow.NUMBERS: numbers,
            }
        )
        by_point = rows.dealt(bucket_count(point_days, job.settings.bucket_point_days))
        left_to_post = apply_to_rows(kernel, CORRECTION_WORK, by_point)
        yield point_days, stack.enter_context(kept(left_to_post, is_cheap=point_days <= _FEW_POINT_DAYS))


class FirstStage:
    """Finds what is due now, whatever was posted before. Its frames hold while the stack is open.

    With `shortcuts` it reads excerpts, and whole months only for a power charge.
    """

    def __init__(
        self, job: Job, run: CorrectionRun, stack: ExitStack, voided_since: Sequence[Load] = (), shortcuts: bool = False
    ) -> None:
        self._job, self._run, self._stack, self._shortcuts = job, run, stack, shortcuts
        self._since_billed = changes_by_month(job.viewpoint, job.journal.billings_compared)
        seen_by_billings = (load for changes in self._since_billed.values() for load in changes.loads)
        self.viewpoint = job.viewpoint.with_loads([*seen_by_billings, *voided_since])
        self.sites = stack.enter_context(cached_sites(self.viewpoint))
        self.earlier = job.viewpoint.results(CORRECTIONS, job.journal.corrections)

    def changed_days(self, every_day: bool = False) -> DataFrame:
        also = [
            self.earlier.where(is_a(CorrectionRow.POSTINGS, CorrectionRow.TOLD)),
            *([self.viewpoint.versions()] * every_day),
        ]
        changed = days_unlike_their_bills(
            self.viewpoint, self._job.parameters, self.sites, self._since_billed, self._run.until, also
        )
        if not self._run.points:
            return changed
        points = frame_of(self._job.spark, _POINTS, [{POINT.name: point_id} for point_id in self._run.points])
        return changed.join(F.broadcast(self.sites.of(points).select("site")), "site", "semi")

    def waivers(self, changed: DataFrame) -> DataFrame | None:
        """Judges any waivers by a pass without them, since their days may lie in many months."""
        if (waivers := current_waivers(self._job.viewpoint)) is None:
            return None
        # A waiver may be for every biller, and a limited run must judge it as a whole one does.
        for_anyone = replace(self._run, parties=frozenset())
        at_their_sites = changed.join(self.sites.of(waivers).select("site"), "site", "semi")
        point_days, due = self.due(for_anyone, at_their_sites, None)
        changes = CorrectionRow.DUE, CorrectionRow.UNPRICED
        rows = stacked({changes: due.where(is_a(*changes)), WAIVERS: waivers})
        by_point = rows.dealt(bucket_count(point_days, self._job.settings.bucket_point_days))
        judged = apply_to_rows(partial(judged_waivers, self._run), JUDGED_WAIVERS, by_point)
        return self._stack.enter_context(kept(judged, is_cheap=point_days <= _FEW_POINT_DAYS))

    def due(self, run: CorrectionRun, changed: DataFrame, waivers: DataFrame | None) -> tuple[int, DataFrame]:
        """Gives the count of point-days looked at, and the kernel's rows for some sites' changed days."""
        all_waves, kernel = self.waves(changed), partial(what_is_due, run)
        point_days = sum(wave.point_days for wave in all_waves)
        step("Working out what is due on %s", counted(point_days, "point-day"))
        due = []
        for wave in all_waves:
            versions = chosen_versions(self._job, wave) if self._shortcuts else None
            due += [wave.apply(kernel, CORRECTION_WORK, versions=versions, **self.further_rows(wave, changed, waivers))]
        if len(due) > 1:  # one by one, so that only one wave's keys are broadcast at a time
            due = [self._stack.enter_context(cached(rows)) for rows in due]
            for rows in due:
                rows.count()
        return point_days, union_all(due) if due else frame_of(self._job.spark, CORRECTION_WORK, [])

    def waves(self, changed: DataFrame) -> list[ChosenDays]:
        settings, days = self._job.settings, self._days_to_read(changed)
        if self._shortcuts and self._job.viewpoint.has(NETWORK_CONTRACTS):
            settings = replace(settings, bucket_point_days=1 + settings.bucket_point_days // _COST_OF_A_LONE_DAY)
        return self._stack.enter_context(waves(self.viewpoint, settings, self.sites, days, whole_months=True))

    def _days_to_read(self, changed: DataFrame) -> DataFrame:
        """Adds the rest of their months to the changed days. Only a power charge rests on unchanged ones."""
        viewpoint = self._job.viewpoint
        if not viewpoint.has(NETWORK_CONTRACTS):
            return changed
        if not self._shortcuts:
            return _their_months(changed)
        products = viewpoint.reference(NETWORK_PRODUCTS)
        if not (by_power := set(products["product_id"].filter(products["power_eur_kw"].is_valid()).to_pylist())):
            return changed
        charged = self.sites.of(viewpoint.records(NETWORK_CONTRACTS).where(F.col("product_id").isin(sorted(by_power))))
        return union_all([changed, _their_months(changed.join(charged.select("site"), "site", "semi"))])

    def further_rows(self, wave: ChosenDays, changed: DataFrame, waivers: DataFrame | None) -> dict[str, Any]:
        """Gives what the kernel takes `by_day` and `by_point`."""
        viewpoint, days = self._job.viewpoint, ("metering_point_id", "day")
        told = self.earlier.where(is_a(CorrectionRow.TOLD)).selectExpr(*days, "micro_kwh", "attempt AS told_in")
        months = {month_of(day) for first, last in wave.days for day in range(first, last + 1)}
        billings = [run for run in viewpoint.journal.billings_in_force if run.scope.month in months]
        billings = [run for run in billings if "bills" in run.tables]
        bills = as_earlier_bills(of_billings(viewpoint, STORED_SQL, billings), *BILL_COLUMNS) if billings else None
        has_prices = viewpoint.has(CUSTOMER_PRICES)
        by_point = {
            NETWORK_CONTRACTS: network_contracts(viewpoint),
            WAIVERS: waivers,
            CUSTOMER_PRICES: viewpoint.current(CUSTOMER_PRICES).select(*CUSTOMER_PRICE_COLUMNS) if has_prices else None,
            EARLIER_BILLS: bills,
        }
        by_day = {CorrectionRow.CHANGED: self.sites.points_of(changed).select(*days), CorrectionRow.TOLD: told}
        return {"by_day": by_day, "by_point": by_point}


def _their_months(site_days: DataFrame) -> DataFrame:
    months = site_days.selectExpr("site", "trunc(day, 'MM') AS first").distinct()
    days = months.selectExpr("site", "explode(sequence(unix_date(first), unix_date(last_day(first)))) AS number")
    return days.selectExpr("site", "date_from_unix_date(number) AS day")


def _with_languages(job: Job, rows: DataFrame) -> DataFrame:
    """Adds each customer's language, by a join since customers can be as many as points."""
    if not job.viewpoint.has(PARTIES):
        return rows
    languages = job.viewpoint.current(PARTIES).selectExpr("party_id AS customer_id", "language")
    return rows.drop("language").join(languages, "customer_id", "left")
