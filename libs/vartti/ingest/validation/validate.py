"""Runs every check on a load, before anything is written."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from vartti.checks import gate
from vartti.common.errors import some_of
from vartti.ingest.options import LoadOptions
from vartti.ingest.staging.read_stats import FileStats, LoadStats
from vartti.ingest.validation import guards, plausibility
from vartti.ingest.validation.deduplicate import accepted_rows, deduplicate_records, deduplicate_versions
from vartti.ingest.validation.profile import Profile, gate_profile, profile_of
from vartti.ingest.validation.quarantine import BadRows, bad_rows, count_bad_rows, refuse_too_many
from vartti.lake.job import Job
from vartti.lake.tables.inputs import FINDINGS
from vartti.market.calendar import day_at, span_text
from vartti.market.datasets import MASTER_DATASETS, MEASUREMENTS, PRICES, REFERENCE_DATASETS
from vartti.rules.history.prices import Prices
from vartti.spark.frames import cached, frame_of, union_all


@dataclass
class ValidatedLoad:
    file_stats: Sequence[FileStats]
    totals: LoadStats
    profile: Profile
    versions: DataFrame | None
    records: DataFrame | None
    quarantine: DataFrame | None = None
    bad: BadRows = field(default_factory=lambda: BadRows({}))
    findings: list[DataFrame] = field(default_factory=list)
    verdicts: list[gate.ExpectationResult] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def rows_by_dataset(self) -> dict[str, int]:
        """The number of good rows in each dataset. Equal rows all count, though they are stored once."""
        return {
            dataset.name: self.totals.of(dataset).counts["read"] - self.bad.by_dataset.get(dataset.name, 0)
            for dataset in self.totals.datasets
        }

    @property
    def rows(self) -> int:
        return sum(self.rows_by_dataset.values())


def validate_load(
    job: Job,
    staged: DataFrame,
    file_stats: Sequence[FileStats],
    options: LoadOptions,
    read_again: Callable[[pa.Array | None], DataFrame],
    caches: ExitStack,
) -> ValidatedLoad:
    if not options.as_settled and options.registered_at is None:
        guards.refuse_undated_on_closed_days(file_stats, job.parameters.last_closed_day(job.now))
    gate.warm_up()
    totals = LoadStats([chunk for stats in file_stats for chunk in stats.chunks])
    versions = records = None
    if (values := totals.of(MEASUREMENTS)).chunks:
        merged = deduplicate_versions(staged, values, job.parameters, options.as_settled)
        versions = caches.enter_context(cached(merged))
    if (others := totals.of(*MASTER_DATASETS, *REFERENCE_DATASETS)).chunks:
        records = caches.enter_context(cached(deduplicate_records(staged, others, job.viewpoint, options.as_settled)))
    profile = profile_of(versions, records)
    checked = ValidatedLoad(file_stats, totals, profile, accepted_rows(versions), accepted_rows(records))

    if totals.counts["bad"] or profile.rejected_keys:
        keys = union_all(frame.select("key", "reason") for frame in (versions, records) if frame is not None)
        rejected = keys.where("reason IS NOT NULL") if profile.rejected_keys else None
        rows = bad_rows(staged, file_stats, rejected, profile.rejected_keys, read_again)
        checked.quarantine = caches.enter_context(cached(rows))
        checked.bad = count_bad_rows(checked.quarantine)
        refuse_too_many(checked.bad, totals.counts["read"], job.settings.max_bad_rows_pct, options.strict)
    if options.as_settled:
        guards.refuse_settled_over_postings(job.viewpoint, checked.versions, checked.records)
    small_findings = [*_check_prices(job, checked, options.replace), *plausibility.id_findings(totals)]
    _check_values(job, checked, caches)
    if small_findings:
        checked.findings.append(frame_of(job.spark, FINDINGS, small_findings))
        checked.warnings += [finding["message"] for finding in small_findings]
    checked.verdicts = gate.judge(job.settings, "load", gate_profile(totals, checked.bad.by_dataset, day_at(job.now)))
    checked.warnings += gate.warnings_of(checked.verdicts)
    return checked


def _check_prices(job: Job, checked: ValidatedLoad, replace: bool) -> list[plausibility.Finding]:
    if checked.records is None or not (days := checked.totals.of(PRICES).range_of("day")):
        return []
    rows = checked.records.where(f"dataset = '{PRICES.name}'").selectExpr("0 AS load", *PRICES.names)
    prices = Prices.of(listed := rows.toArrow())
    hours = Prices.of(listed.filter(pc.equal(listed["resolution"], "PT1H")))
    if overruled := hours.days_changed_in(prices):
        checked.warnings.append(
            f"Hours and their own quarters have different prices on {some_of(map(span_text, overruled))}. "
            "The quarters' prices hold. If they are another auction's, void the load."
        )
    checked.warnings += guards.check_prices(job.viewpoint, prices, days, replace)
    return plausibility.zero_price_findings(prices, days)


def _check_values(job: Job, checked: ValidatedLoad, caches: ExitStack) -> None:
    if checked.versions is None:
        return
    own_fuses = bool(checked.totals.counts["fuses"])
    findings = plausibility.point_findings(job.viewpoint, checked.versions, checked.records, checked.profile, own_fuses)
    if findings is not None:
        findings = caches.enter_context(cached(findings))
        if warnings := plausibility.warnings_of_points(findings):
            checked.findings.append(findings)
            checked.warnings += warnings
