"""Runs every check on a pass's loads, before anything is written."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.checks import gate
from vartti.common.schema import is_a
from vartti.common.summary import each_part
from vartti.ingest.new_loads import NTH_LOAD, NewLoad, RefusedLoads, check_each, with_their_load
from vartti.ingest.options import LoadOptions
from vartti.ingest.readers.values.price_conflicts import refuse_contradicted_hours
from vartti.ingest.screening import forbidden, guards, plausibility
from vartti.ingest.screening.absent_columns import empty_columns, with_kept_values
from vartti.ingest.screening.deduplicate import accepted_rows, deduplicate_records, deduplicate_versions
from vartti.ingest.screening.earlier_versions import EarlierVersions
from vartti.ingest.screening.profile import Profile, gate_profile, profiles_of
from vartti.ingest.screening.quarantine import BadRows, bad_rows, count_bad_rows, refuse_too_many
from vartti.ingest.screening.waves import Wave, waves_of_days
from vartti.ingest.staging.read_stats import LoadStats, stats_by_file
from vartti.ingest.staging.stage import Staged
from vartti.ingest.staging.staged_rows import with_nulls_in
from vartti.lake.job import Job
from vartti.market.calendar import day_at
from vartti.market.datasets import MEASUREMENTS, PRICES
from vartti.rules.history.prices import Prices
from vartti.spark.frames import union_all
from vartti.spark.keeping import kept


@dataclass
class CheckedLoad:
    """What the checks have found out about one load."""

    new: NewLoad
    profile: Profile
    bad: BadRows = field(default_factory=lambda: BadRows({}))
    findings: list[plausibility.Finding] = field(default_factory=list)
    """The few that the driver has made."""
    verdicts: list[gate.ExpectationResult] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def rows_by_dataset(self) -> dict[str, int]:
        """The number of good rows in each dataset. Equal rows all count, though they are stored once."""
        totals = self.new.totals
        return {
            dataset.name: totals.of(dataset).counts["read"] - self.bad.by_dataset.get(dataset.name, 0)
            for dataset in totals.datasets
        }

    @property
    def rows(self) -> int:
        return sum(self.rows_by_dataset.values())


@dataclass
class CheckedRows:
    """The rows to write, each with its `nth_load`."""

    loads: list[CheckedLoad]
    versions: DataFrame | None
    records: DataFrame | None
    quarantine: DataFrame | None = None
    findings: DataFrame | None = None
    excerpts: DataFrame | None = None


def screen_loads(
    job: Job, staged: Staged, loads: Sequence[NewLoad], options: LoadOptions, stack: ExitStack
) -> CheckedRows:
    """Checks loads as if each came after the one before it. Only one may have prices, and all or none are parties'."""
    if not options.as_settled and options.registered_at is None:
        closed = job.parameters.last_closed_day(job.now)
        check_each(lambda load: guards.refuse_undated_on_closed_days(load.file_stats, closed), loads)
    gate.warm_up()

    def keep(parts: Iterable[DataFrame]) -> DataFrame:
        return stack.enter_context(staged.keep(parts))

    totals = LoadStats([chunk for load in loads for chunk in load.totals.chunks])
    alone = len(loads) == 1 and len(loads[0].file_stats) == len(stats_by_file(staged.chunks))
    rows = staged.rows.withColumn(NTH_LOAD.name, F.lit(0)) if alone else with_their_load(staged.rows, loads)
    rows = rows.withColumn("rejection", forbidden.not_its_dataset(loads))
    versions = records = None
    waves: list[Wave] = []
    if totals.records.chunks:
        empty = empty_columns(totals.records, job.viewpoint)
        records = deduplicate_records(with_nulls_in(rows, empty), totals.records, job.viewpoint, options)
        if any(load.party for load in loads):
            records = forbidden.with_verdicts(job, keep([records]), loads)
        records = with_nulls_in(keep([with_kept_values(records, rows, totals.records, job.viewpoint, empty)]), empty)
    if (values := totals.of(MEASUREMENTS)).chunks:
        waves = waves_of_days(rows, values, job.settings.wave_values if staged.scratch else None)
        judged = forbidden.with_forbidden_values(job.viewpoint, rows, loads, accepted_rows(records), keep)
        parts = each_part("Sorting the values", waves)
        versions = keep(deduplicate_versions(judged, wave, job.parameters, options) for wave in parts)
    each = [CheckedLoad(*pair) for pair in zip(loads, profiles_of(versions, records, len(loads)), strict=True)]
    checked = CheckedRows(each, accepted_rows(versions), accepted_rows(records))

    rejected_keys = sum(load.profile.rejected_keys for load in each)
    if totals.counts["bad"] or rejected_keys:
        frames = (frame for frame in (versions, records) if frame is not None)
        rejected = union_all(frame.selectExpr(NTH_LOAD.name, "key", "rejection AS reason") for frame in frames).where(
            "reason IS NOT NULL"
        )
        checked.quarantine = keep([bad_rows(rows, loads, rejected, rejected_keys, staged.read_again)])
        for nth, bad in count_bad_rows(checked.quarantine).items():
            each[nth].bad = bad
    try:
        _refuse_or_warn(job, checked, options, waves, staged, stack)
    except RefusedLoads as refused:
        refused.with_rejected_keys = {nth for nth, load in enumerate(each) if load.profile.rejected_keys}
        raise
    return checked


def _refuse_or_warn(
    job: Job, checked: CheckedRows, options: LoadOptions, waves: Sequence[Wave], staged: Staged, stack: ExitStack
) -> None:
    loads, most_pct = checked.loads, job.settings.max_bad_rows_pct
    check_each(lambda load: refuse_too_many(load.bad, load.new.totals.counts["read"], most_pct, options.strict), loads)
    check_each(partial(_refuse_expired, job), loads)
    check_each(lambda load: guards.refuse_the_other_kind(job.viewpoint, checked.records, load.new.totals), loads)
    if options.as_settled:
        guards.refuse_settled_over_postings(job.viewpoint, checked.versions, checked.records)
    check_each(partial(_check_prices_and_ids, job, checked.records, options.replace), loads)
    _check_values(job, checked, waves, staged, stack)
    _pass_the_gate(job, loads)


def _refuse_expired(job: Job, load: CheckedLoad) -> None:
    for part in load.profile.partitions:
        job.refuse_if_expired(part.first_day, f"Nothing was loaded. The values of {part.month}")


def _check_prices_and_ids(job: Job, records: DataFrame | None, replace: bool, load: CheckedLoad) -> None:
    if records is not None and (days := load.new.totals.of(PRICES).range_of("day")):
        rows = records.where(is_a(PRICES)).selectExpr("0 AS load", *PRICES.names)
        prices = Prices.of(listed := rows.toArrow())
        refuse_contradicted_hours("The load", listed)
        load.warnings += guards.check_prices(job.viewpoint, prices, days, replace)
        load.findings += plausibility.zero_price_findings(prices, days)
    load.findings += plausibility.id_findings(load.new.totals)
    load.warnings += [finding["message"] for finding in load.findings]


def _check_values(job: Job, checked: CheckedRows, waves: Sequence[Wave], staged: Staged, stack: ExitStack) -> None:
    if checked.versions is None:
        return
    own_fuses = any(load.new.totals.counts["fuses"] for load in checked.loads)
    profiles = [load.profile for load in checked.loads]
    earlier = EarlierVersions(job, checked.versions, profiles, staged, stack)
    checked.excerpts = earlier.excerpts
    hits = plausibility.point_hits(
        job.viewpoint, checked.versions, checked.records, profiles, waves, own_fuses, earlier
    )
    if hits:
        if staged.scratch:
            stored = stack.enter_context(staged.keep(each_part("Looking for suspect values", hits)))
            findings = plausibility.findings_of(stored)
        else:
            findings = stack.enter_context(kept(plausibility.findings_of(union_all(hits)), is_cheap=True))
        for nth, warning in plausibility.warnings_of_points(findings):
            checked.loads[nth].warnings.append(warning)
            checked.findings = findings


def _pass_the_gate(job: Job, loads: Sequence[CheckedLoad]) -> None:
    profiles = [gate_profile(load.new.totals, load.bad.by_dataset, day_at(job.now)) for load in loads]
    for load, verdicts in zip(loads, gate.results_of_each(job.settings, "load", profiles), strict=True):
        load.verdicts = verdicts
        load.warnings += gate.warnings_of(verdicts)
    check_each(gate.refuse_if_blocked, (load.verdicts for load in loads))
