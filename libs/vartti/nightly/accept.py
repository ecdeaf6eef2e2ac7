"""`accept`: makes the stored estimates an ordinary load, which any measured value beats (market rules, 8)."""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted
from vartti.common.summary import Summary
from vartti.ingest.load import ingest
from vartti.ingest.options import LoadOptions
from vartti.lake.job import Job
from vartti.market.calendar import Span, from_date
from vartti.rules.history.precedence import VALUE_PRECEDENCE, rank_sql
from vartti.spark.frames import day_lit, quarter_start_sql, rows_of, within
from vartti.spark.keeping import cached
from vartti.views import open_view
from vartti.views.declared.inputs import IS_OWN_DIRECTION, OWN_DIRECTIONS, VALUES_SQL, quality_sql
from vartti.views.view import Narrowing

_QUARTER = ["metering_point_id", "day", "start"]


def accept(job: Job, points: Sequence[str], days: Span | None) -> Summary:
    if not job.journal.validations:
        raise Refusal("There are no estimates yet. Run `validate` or `nightly` first.")
    estimates = open_view(job, "estimates", Narrowing(points, days))
    is_open = F.col("day") > day_lit(job.parameters.last_closed_day(job.now))
    [stored] = rows_of(
        estimates.select(F.count("*").alias("all"), F.count_if(is_open).alias("open"), F.min("day"), F.max("day"))
    )
    facts = {"load": None, "accepted": 0, "closed": stored["all"] - stored["open"], "measured_since": 0}
    closed = f"Left out {counted(facts['closed'], 'estimate')} of days that have closed, since those cannot be changed."
    if not stored["open"]:
        return Summary("There is no estimate of an open day to accept.", [], [closed] * bool(facts["closed"]), facts)

    span = from_date(stored["min(day)"]), from_date(stored["max(day)"])
    values = job.viewpoint.sql(VALUES_SQL).where(within([span]))
    values = values.where(F.col("metering_point_id").isin(list(points))) if points else values
    of_the_estimated = values.join(estimates.select(*_QUARTER[:2]).distinct(), _QUARTER[:2], "left_semi")
    # An exchange point's other direction is another series.
    in_direction = of_the_estimated.join(job.viewpoint.sql(OWN_DIRECTIONS), F.expr(IS_OWN_DIRECTION), "left")
    newest = (
        in_direction.where("to_area_id IS NULL OR point IS NOT NULL")
        .withColumn("rank", F.expr(rank_sql(VALUE_PRECEDENCE, (*_QUARTER[:2], "quarter"))))
        .where("rank = 1")
        .selectExpr(
            *_QUARTER[:2],
            f"{quarter_start_sql('day', 'quarter')} AS start",
            f"{quality_sql()} AS was",
            "if(unix_micros(registered_at) = 0, NULL, registered_at) AS registered_at",
        )
    )
    # With the time of the row that it replaces, it wins as the later load, and loses to all that would beat that row.
    rows = (
        estimates.where(is_open)
        .join(newest, _QUARTER, "left")
        .where("was IS NULL OR was = 'missing'")
        .selectExpr(
            "metering_point_id",
            "start",
            "'PT15M' AS resolution",
            "kwh",
            "'estimated' AS quality",
            f"coalesce(registered_at, {quarter_start_sql('day', '0')}) AS registered_at",
        )
    )
    with cached(rows) as accepted:
        count = accepted.count()
        options = LoadOptions(dataset="measurements", again=True, strict=True, accepted=True)
        loaded = ingest(job, [accepted], options) if count else None
    facts |= {"accepted": count, "measured_since": stored["open"] - count}
    lines = [f"{counted(facts['measured_since'], 'quarter')} got a value meanwhile."] * bool(facts["measured_since"])
    warnings = [closed] * bool(facts["closed"])
    if loaded is None:
        return Summary("Every estimated quarter has a value by now, so nothing was loaded.", [], warnings, facts)
    return replace(
        loaded,
        headline=f"Accepted {counted(count, 'estimate')} as load {loaded.facts['load']}. `void` takes them back.",
        lines=lines,
        warnings=warnings,
        facts=facts | {"load": loaded.facts["load"]},
    )
