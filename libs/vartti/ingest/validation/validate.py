"""Everything that can be learnt of a load, and refused in it, before anything is written."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import pyarrow as pa
from pyspark.sql import DataFrame

from vartti.checks import gate
from vartti.ingest.options import LoadOptions
from vartti.ingest.staging.read_stats import FileStats, LoadStats, load_stats
from vartti.ingest.validation import guards, plausibility
from vartti.ingest.validation.deduplicate import deduplicate_records, deduplicate_versions, standing
from vartti.ingest.validation.profile import Profile, gate_profile, profile_of
from vartti.ingest.validation.quarantine import BadRows, bad_rows, count_bad_rows, refuse_too_many
from vartti.lake.job import Job
from vartti.lake.tables.inputs import FINDINGS
from vartti.market.calendar import day_at
from vartti.market.datasets import MASTER_DATASETS, MEASUREMENTS, PRICES, REFERENCE_DATASETS
from vartti.rules.history.prices import Prices
from vartti.spark.frames import cached, frame_of, union_all


@dataclass
class ValidatedLoad:
    contents: Sequence[FileStats]
    tally: LoadStats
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
        """Rows that load. Equal rows all do, though they are stored once."""
        return {
            dataset.name: self.tally.of(dataset).counts["read"] - self.bad.by_dataset.get(dataset.name, 0)
            for dataset in self.tally.datasets
        }

    @property
    def rows(self) -> int:
        return sum(self.rows_by_dataset.values())


def validate_load(
    job: Job,
    staged: DataFrame,
    contents: Sequence[FileStats],
    options: LoadOptions,
    read_again: Callable[[pa.Array | None], DataFrame],
    caches: ExitStack,
) -> ValidatedLoad:
    if not options.as_settled and options.registered_at is None:
        guards.refuse_undated_on_closed_days(contents, job.parameters.last_closed_day(job.now))
    gate.warm_up()
    tally = load_stats(contents)
    versions = records = None
    if (values := tally.of(MEASUREMENTS)).notes:
        versions = caches.enter_context(
            cached(deduplicate_versions(staged, values, job.parameters, options.as_settled))
        )
    if (others := tally.of(*MASTER_DATASETS, *REFERENCE_DATASETS)).notes:
        records = caches.enter_context(cached(deduplicate_records(staged, others, job.viewpoint, options.as_settled)))
    profile = profile_of(versions, records)
    found = ValidatedLoad(contents, tally, profile, standing(versions), standing(records))

    if tally.counts["bad"] or profile.rejected_keys:
        judged = union_all(frame.select("key", "reason") for frame in (versions, records) if frame is not None)
        rejected = judged.where("reason IS NOT NULL") if profile.rejected_keys else None
        rows = bad_rows(staged, contents, rejected, profile.rejected_keys, read_again)
        found.quarantine = caches.enter_context(cached(rows))
        found.bad = count_bad_rows(found.quarantine)
        refuse_too_many(found.bad, tally.counts["read"], job.settings.max_bad_rows_pct, options.strict)
    if options.as_settled:
        guards.refuse_settled_over_postings(job.viewpoint, found.versions, found.records)
    small_findings = [*_examine_prices(job, found, options.replace), *plausibility.id_findings(tally)]
    _examine_values(job, found, caches)
    if small_findings:
        found.findings.append(frame_of(job.spark, FINDINGS, small_findings))
        found.warnings += [finding["message"] for finding in small_findings]
    found.verdicts = gate.judge(job.settings, "load", gate_profile(tally, found.bad.by_dataset, day_at(job.now)))
    found.warnings += gate.warnings_of(found.verdicts)
    return found


def _examine_prices(job: Job, found: ValidatedLoad, replace: bool) -> list[plausibility.Finding]:
    if found.records is None or not (days := found.tally.of(PRICES).range_of("day")):
        return []
    rows = found.records.where(f"dataset = '{PRICES.name}'").selectExpr("0 AS load", *PRICES.names)
    prices = Prices.of(rows.toArrow())
    found.warnings += guards.check_prices(job.viewpoint, prices, days, replace)
    return plausibility.zero_price_findings(prices, days)


def _examine_values(job: Job, found: ValidatedLoad, caches: ExitStack) -> None:
    if found.versions is None:
        return
    own_fuses = bool(found.tally.counts["fuses"])
    findings = plausibility.point_findings(job.viewpoint, found.versions, found.records, found.profile, own_fuses)
    if findings is not None:
        findings = caches.enter_context(cached(findings))
        if warnings := plausibility.warnings_of_points(findings):
            found.findings.append(findings)
            found.warnings += warnings
