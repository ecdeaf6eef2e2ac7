"""`validate`: looks for meter errors and estimates gaps, in a window of recent days however long the history is."""

from collections import Counter
from typing import Any

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted
from vartti.common.schema import is_a
from vartti.common.summary import Summary, step, text_table
from vartti.config.load import Settings
from vartti.lake.job import Job
from vartti.lake.tables.inputs import FINDINGS
from vartti.lake.tables.validation import VALIDATION
from vartti.market.calendar import HOUR, Day, Instant, Span, day_at, finnish_time_text, span_text, to_date
from vartti.market.datasets import METERING_POINTS
from vartti.market.working_days import is_holiday
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.history.spans import common
from vartti.rules.validation.estimates import SUNDAY
from vartti.rules.validation.kernel import ANNUAL, VALIDATED, WINDOW_DAYS, ValidationKernel
from vartti.rules.validation.lateness import late_areas
from vartti.rules.validation.losses import unusual_losses
from vartti.rules.validation.shapes import AREA_DAYS, ESTIMATES, SUSPECTS
from vartti.spark.frames import day_lit, in_few_files, in_parallel, rows_of
from vartti.work.buckets import Buckets
from vartti.work.kernels import bucket_count
from vartti.work.sites import Sites, cached_sites

NEIGHBOURS = 600
"""The most points, on average, that are judged against each other. It changes results, so it is no setting."""
_MOST_LISTED = 10
_SHOWN = ("metering_point_id", "check", "first_day", "eur_at_risk", "days_left", "message")


class _Neighbourhoods(Buckets):
    """Deals each grid area's sites into groups of neighbours."""

    def __init__(self, job: Job, sites: Sites, points: DataFrame, days: Span) -> None:
        super().__init__(job.viewpoint, job.settings, [days], 0, whole_months=False)
        areas = sites.of(points).groupBy("site").agg(F.min("grid_area_id").alias("area"))
        groups = F.ceil(F.count("*").over(Window.partitionBy("area")) / NEIGHBOURS)
        dealt = areas.select("site", F.xxhash64("area", F.pmod(F.xxhash64("site"), groups)).alias("bucket"))
        most_points = job.viewpoint.loads.rows[METERING_POINTS.name]
        by_size = bucket_count(job.viewpoint.loads.versions_on([days]), job.settings.bucket_point_days)
        # It sets only the number of tasks, each of which takes long to start.
        self.count = max(len(job.viewpoint.loads.grid_areas), min(bucket_count(most_points, NEIGHBOURS), by_size))
        few = most_points <= job.settings.wave_point_days
        self._keys = sites.points_of(dealt).select("metering_point_id", "bucket").hint("broadcast" if few else "merge")

    def place_days(self, rows: DataFrame) -> DataFrame:
        return rows.join(self._keys, "metering_point_id", "inner")

    place_points = place_days


def validate(job: Job, as_of: Instant | None) -> Summary:
    if as_of is not None and as_of > job.now:
        raise Refusal(f"--as-of {finnish_time_text(as_of)} is in the future. Leave it out to validate as of now.")
    job.start(VALIDATION)
    details, summary = store_validation(job, job.now if as_of is None else as_of)
    job.close("validation", lambda _: details)
    return summary


def last_due_day(settings: Settings, at: Instant) -> Day:
    """Gives the last day whose values and prices should have come."""
    return day_at(at - settings.due_after_hours * HOUR) - 1


def window_of(job: Job, at: Instant) -> Span | None:
    """Gives the days to read. They end yesterday or with the lake's values, and begin no earlier than those."""
    yesterday, measured = day_at(at) - 1, job.viewpoint.loads.measured_spans()
    recent = common([(yesterday - WINDOW_DAYS + 1, yesterday)], measured)
    if not recent or not job.viewpoint.has(METERING_POINTS):
        return None
    return max(recent[-1][1] - WINDOW_DAYS + 1, measured[0][0]), recent[-1][1]


def store_validation(job: Job, at: Instant) -> tuple[dict[str, Any], Summary]:
    """Writes the validation under a job that has started. Gives what its entry records, and a summary."""
    details: dict[str, Any] = {"validated_as_of": at}
    if (window := window_of(job, at)) is None:
        headline = f"No point has values in the {WINDOW_DAYS} days before {finnish_time_text(at)}."
        facts = {"suspects": 0, "estimated_quarters": 0, "unusual_losses": 0}
        return details, Summary(headline, ["To look at earlier days, give `validate` an --as-of."], facts=facts)
    step("Validating the meters' values of %s", span_text(window))
    _write(job, at, window)
    stored = job.written(VALIDATION)
    area_days = stored.where(is_a(AREA_DAYS)).groupBy(*AREA_DAYS.names[:2])
    quarters = "coalesce(sum(size(array_compact(micro_kwh))), 0) AS quarters"
    area_rows, counts, largest = in_parallel(
        lambda: plain_rows(area_days.sum(*AREA_DAYS.names[2:]).toDF(*AREA_DAYS.names).toArrow()),
        lambda: rows_of(
            stored.where(is_a(SUSPECTS, ESTIMATES)).groupBy("check").agg(F.count("*").alias("rows"), F.expr(quarters))
        ),
        lambda: rows_of(
            stored.where(is_a(SUSPECTS))
            .orderBy(F.desc("eur_at_risk"), F.desc("kwh_at_risk"), *_SHOWN[:3])
            .select(*_SHOWN)
            .limit(_MOST_LISTED)
        ),
    )
    first_open = job.parameters.last_closed_day(at) + 1
    due = first_open, last_due_day(job.settings, at)
    details["late_areas"] = late_areas(area_rows, window[1], due, job.settings.max_absent_points_pct)
    losses = list(unusual_losses(area_rows, first_open))
    job.write_rows(VALIDATION, [{"dataset": FINDINGS.name, **finding} for finding in losses])
    by_check = Counter({row["check"]: row["rows"] for row in counts if row["check"]})
    estimated = sum(row["quarters"] for row in counts if not row["check"])
    lines = text_table(_SHOWN, [list(row.values()) for row in largest]) if largest else []
    lines += ["The view suspects has them all."] * (by_check.total() > len(largest))
    lines += ["The view estimates has the estimates, and `accept` loads them."] * bool(estimated)
    return details, Summary(
        f"In {span_text(window)}: {counted(by_check.total(), 'suspect')}, and estimates for "
        f"{counted(estimated, 'quarter')} that are still open.",
        lines,
        [f"{finding['subject_id']}: {finding['message']}" for finding in losses[:_MOST_LISTED]],
        {
            "suspects": by_check.total(),
            "by_check": dict(by_check),
            "estimated_quarters": estimated,
            "unusual_losses": len(losses),
            "largest": largest,
        },
    )


def _write(job: Job, at: Instant, window: Span) -> None:
    viewpoint, days = job.viewpoint, range(window[0], window[1] + 1)
    weekdays = [SUNDAY if is_holiday(day) else to_date(day).weekday() for day in days]
    kernel = ValidationKernel(job.parameters, viewpoint.load_numbers, at, days, weekdays, viewpoint.prices(window))
    newest = (F.max_by(name, "first_day").alias(name) for name in ("grid_area_id", "annual_kwh"))
    begun = viewpoint.current(METERING_POINTS, as_of=at).where(F.col("first_day") <= day_lit(window[1]))
    points = begun.groupBy("metering_point_id").agg(*newest)
    annual = points.select("metering_point_id", "annual_kwh")
    with cached_sites(viewpoint) as sites:
        rows = _Neighbourhoods(job, sites, points, window).apply(kernel, VALIDATED, by_point={ANNUAL: annual})
        job.write(VALIDATION, in_few_files(rows))
