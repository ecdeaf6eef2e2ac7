"""Finds suspect values, which give warnings and never refusals. The checks are Vartti's own: see docs/findings.md."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import counted
from vartti.common.schema import Shape, is_a
from vartti.ingest.new_loads import NEW_LOAD, NEW_LOAD_SQL, NTH_LOAD
from vartti.ingest.screening.earlier_versions import EarlierVersions
from vartti.ingest.screening.profile import Profile
from vartti.ingest.screening.waves import Wave
from vartti.ingest.staging.packing import quarter_numbers, quarters_of, whole_point_days
from vartti.ingest.staging.read_stats import MOST_ODD_IDS, LoadStats
from vartti.ingest.staging.staged_rows import arrow_rows
from vartti.lake.tables.inputs import FINDING, VERSIONS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Span, span_text, stretches
from vartti.market.datasets import METERING_POINTS
from vartti.market.quality import MISSING
from vartti.rules.arrays.arrow import integers, real_quarters
from vartti.rules.history.periods import period_end_sql
from vartti.rules.history.precedence import MASTER_PRECEDENCE, VALUE_PRECEDENCE, rank_sql
from vartti.rules.history.prices import Prices
from vartti.rules.history.readings import VERSION_COLUMNS
from vartti.rules.history.spans import common
from vartti.spark.frames import kwh_sql, rows_of, union_all, within

Finding = dict[str, Any]

_MICRO_KWH_AN_AMPERE = 3 * 230 * 1000 // 4
"""In a quarter, on three phases of 230 V."""
_THOUSANDFOLD = 1000
_POINT_DAY = ["metering_point_id", "day"]
_HITS = Shape(
    "hits", "Point-days to look at.", (NTH_LOAD, *VERSIONS.pick(*_POINT_DAY), *FINDING.pick("check", "message"))
)
_MESSAGES = {
    "missing_replaces_value": "A newer missing replaces a value, which then counts as 0 kWh. Check the sender.",
    "thousandfold_correction": "A correction is 1,000 times the value that it replaces, or more. Check its unit.",
}
CHECKS_OF_POINTS = [*_MESSAGES, "beyond_fuse"]


def point_hits(
    viewpoint: Viewpoint,
    versions: DataFrame,
    records: DataFrame | None,
    profiles: Sequence[Profile],
    waves: Sequence[Wave],
    own_fuses: bool,
    earlier: EarlierVersions,
) -> list[DataFrame]:
    """Gives, wave by wave, the point-days that fail a check. The lake is opened only where it can matter."""
    has_fuses = own_fuses or any(load.fuses for load in viewpoint.loads)
    by_wave = []
    for wave in waves:
        new, known_days = wave.of(versions), common(earlier.days, [wave.days])
        hits = [_beyond_fuse(viewpoint, new, records, earlier.points_if_few(wave.days))] if has_fuses else []
        if known_days or any(profile.repeats for profile in profiles):
            hits.append(
                _replacements(viewpoint, new.where(F.col("repeats") | within(known_days)), earlier.on(known_days))
            )
        by_wave += [union_all(hits)] if hits else []
    return by_wave


def findings_of(hits: DataFrame) -> DataFrame:
    """Gives a finding for each point and check that it fails."""
    days = F.expr("min(day) AS first_day"), F.expr("max(day) AS last_day"), F.expr("min_by(message, day) AS message")
    by_point = hits.groupBy(NTH_LOAD.name, "check", F.col("metering_point_id").alias("subject_id")).agg(*days)
    return by_point.withColumn("severity", F.lit("warning"))


def warnings_of_points(findings: DataFrame) -> Iterator[tuple[int, str]]:
    """Yields a warning for each load and check, with the load's place."""
    first = F.min(F.struct("subject_id", "first_day", "message")).alias("first")
    rows = rows_of(findings.groupBy(NTH_LOAD.name, "check").agg(F.count("*").alias("points"), first))
    for row in sorted(rows, key=lambda row: row["check"]):
        point_id, day, message = row["first"].values()
        more = f" The view findings lists all {row['points']:,} such points." if row["points"] > 1 else ""
        yield row[NTH_LOAD.name], f"{point_id} on {day}: {message}{more}"


def zero_price_findings(prices: Prices, days: Span) -> list[Finding]:
    each_day = np.arange(days[0], days[1] + 1)
    zero = np.zeros(len(each_day), bool)
    # The market's day is Central European, and starts an hour after the Finnish one. A file may hold either.
    for shifted in (prices, replace(prices, first_quarter=prices.first_quarter - 4)):
        cents, known = shifted.on(each_day)
        zero |= ~cents.any(axis=1) & (known.sum(axis=1) >= real_quarters(each_day).sum(axis=1) - 4)
    message = "Every price is zero on {}. Check that zeros do not stand for absent prices."
    return [
        _finding("zero_prices", "prices", message.format(span_text(span)), span)
        for span in stretches(each_day[zero].tolist())
    ]


def id_findings(totals: LoadStats) -> list[Finding]:
    if not (odd := sorted({text for chunk in totals.chunks for text in chunk.odd_ids})):
        return []
    many = f"More than {MOST_ODD_IDS:,} ids" if len(odd) > MOST_ODD_IDS else counted(len(odd), "id")
    message = (
        f"{many} {'is' if len(odd) == 1 else 'are'} no valid GSRN, GLN or EIC: {', '.join(odd[:3])}"
        f"{'…' if len(odd) > 3 else '.'} Ids are taken as they are, so look for typing errors."
    )
    return [_finding("invalid_id", odd[0], message, (None, None))]


def _finding(check: str, subject: str, message: str, days: Sequence[int | None]) -> Finding:
    return dict(zip(FINDING.names, (check, "warning", subject, *days, message), strict=True))


def _replacements(viewpoint: Viewpoint, versions: DataFrame, earlier: Sequence[DataFrame]) -> DataFrame:
    columns = [name for name in VERSION_COLUMNS if name not in ("attempt", "accepted")]
    stored = (rows.select(*columns, viewpoint.load_number.alias("load")) for rows in earlier)
    rows = union_all([versions.select(*columns, F.expr(f"{NEW_LOAD_SQL} AS load")), *stored])
    precedence = (F.asc(column) if larger_wins else F.desc(column) for column, larger_wins in VALUE_PRECEDENCE)
    ordered = rows.repartition(*_POINT_DAY).sortWithinPartitions(*_POINT_DAY, *precedence)
    return ordered.mapInArrow(suspect_replacements, _HITS.ddl)


def suspect_replacements(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Compares each new value with the one that it replaces. A point-day's versions come together, oldest first."""
    for versions in whole_point_days(batches):
        quarters = quarters_of(versions)
        place = quarter_numbers(versions, quarters)
        order = np.argsort(place, kind="stable")
        old, new = order[:-1], order[1:]
        nth_load = integers(versions["load"]) - NEW_LOAD
        keys = versions.select(_POINT_DAY).append_column(NTH_LOAD.name, pa.array(nth_load))
        is_new = nth_load >= 0
        replacing = (place[old] == place[new]) & is_new[quarters.version[new]] & (quarters.quality[old] != MISSING)
        old, new = old[replacing], new[replacing]
        before, after = quarters.micro_kwh[old], quarters.micro_kwh[new]
        for check, hit in (
            ("missing_replaces_value", quarters.quality[new] == MISSING),
            ("thousandfold_correction", (before > 0) & (after // _THOUSANDFOLD >= before)),
        ):
            found = keys.take(np.unique(quarters.version[new[hit]]))
            yield from arrow_rows(_HITS, found, {"check": check, "message": _MESSAGES[check]})


def point_periods(viewpoint: Viewpoint, records: DataFrame | None, few: DataFrame | None) -> DataFrame:
    """Gives the rows of `metering_points` that will be in force once the new `records` are loaded, with their ends.

    It ranks only the rows of a `few` points, if those are given.
    """
    points = viewpoint.records(METERING_POINTS)
    if records is not None:
        loaded = records.where(is_a(METERING_POINTS)).withColumn("load", F.expr(NEW_LOAD_SQL))
        points = points.drop("attempt").unionByName(loaded.select(*points.drop("attempt").columns))
    if few is not None:
        points = points.join(F.broadcast(few.select("metering_point_id")), "metering_point_id", "semi")
    ranked = points.withColumn("rank", F.expr(rank_sql(MASTER_PRECEDENCE, METERING_POINTS.key)))
    in_force = ranked.where("rank = 1 AND NOT cancelled")
    return in_force.withColumn("period_end", F.expr(period_end_sql("metering_point_id")))


def _beyond_fuse(
    viewpoint: Viewpoint, versions: DataFrame, records: DataFrame | None, few: DataFrame | None
) -> DataFrame:
    fuse = "if(high_voltage, NULL, nullif(fuse_a, 0)) AS fuse_a"
    periods = point_periods(viewpoint, records, few).selectExpr("metering_point_id", "first_day", "period_end", fuse)
    peaks = versions.select(NTH_LOAD.name, *_POINT_DAY, "peak")
    # A nation's points pack into files so small that Spark would broadcast them, which the driver does alone.
    beyond = peaks.join(periods.hint("merge") if few is None else periods, "metering_point_id", "inner").where(
        f"day BETWEEN first_day AND period_end AND peak > fuse_a * {_MICRO_KWH_AN_AMPERE}L"
    )
    message = (
        f"concat({kwh_sql('peak')}, ' kWh in a quarter is more than a fuse of 3 × ', fuse_a, "
        "' A carries. Check the value, its unit and fuse_a.')"
    )
    return beyond.selectExpr(NTH_LOAD.name, *_POINT_DAY, "'beyond_fuse' AS check", f"{message} AS message")
