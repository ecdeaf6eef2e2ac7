"""Reads one supplier's days at each point, and those days' energy, from the lake's newest data."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import KWH, Column, Shape, decimal
from vartti.lake.job import Job
from vartti.market.calendar import END_OF_TIME, Span
from vartti.market.datasets import CONTRACTS, DELIVERY_DAY, FIRST_DAY, LAST_DAY, POINT
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import decimals, table_of
from vartti.rules.arrays.records import Records
from vartti.rules.history.periods import CONTRACT_TIES, period_end_sql
from vartti.rules.history.series import History
from vartti.spark.frames import frame_of, union_all
from vartti.work.buckets import waves
from vartti.work.sites import cached_sites

_SUMS = Shape("sums", "A point's day.", (POINT, DELIVERY_DAY, Column("kwh", KWH, "Its settlement series, summed.")))
_MEAN_PRICES = Shape("prices", "By day.", (DELIVERY_DAY, Column("eur_per_kwh", decimal(10, 5), "The mean.")))
_SPANS = Shape("spans", "Stretches of days.", (FIRST_DAY, LAST_DAY))


@dataclass(frozen=True)
class _DailySumKernel:
    parameters: Parameters
    load_numbers: Mapping[int, int]

    def __call__(self, versions: pa.Table, records: Records) -> pa.Table:
        history = History(versions, records.table, self.load_numbers, self.parameters)
        keys = history.point_days()
        micro_kwh = history.series([(*key, END_OF_TIME) for key in keys]).micro_kwh.sum(axis=1)
        columns = {
            "metering_point_id": [point_id for point_id, _ in keys],
            "day": [day for _, day in keys],
            "kwh": decimals(micro_kwh.tolist(), KWH.arrow),
        }
        return table_of(_SUMS.arrow_schema, columns)


def supply_periods(job: Job, suppliers: Sequence[str]) -> DataFrame:
    """Returns the suppliers' points with first_day and last_day, never empty. A contract ends where another begins."""
    current = job.viewpoint.current(CONTRACTS, with_stated_at=True)
    is_own = F.col("supplier_id").isin(list(suppliers))
    at_own_points = current.join(current.where(is_own).select("metering_point_id"), "metering_point_id", "left_semi")
    last_day = F.expr(period_end_sql("metering_point_id", ties=CONTRACT_TIES))
    periods = at_own_points.withColumn("last_day", last_day).where(is_own & (F.col("first_day") <= F.col("last_day")))
    return periods.select("metering_point_id", "first_day", "last_day")


def clipped(periods: DataFrame, spans: Sequence[Span]) -> DataFrame:
    """Returns the parts of the periods that lie in the spans."""
    rows = [{"first_day": first, "last_day": last} for first, last in spans]
    limits = F.broadcast(frame_of(periods.sparkSession, _SPANS, rows).toDF("from_day", "to_day"))
    overlaps = periods.join(limits, F.expr("first_day <= to_day AND from_day <= last_day"), "inner")
    ends = {"first_day": F.greatest("first_day", "from_day"), "last_day": F.least("last_day", "to_day")}
    return overlaps.withColumns(ends).select(*periods.columns)


@contextmanager
def daily_sums(job: Job, periods: DataFrame, spans: Sequence[Span]) -> Iterator[DataFrame]:
    """Sums the settlement series of the periods' days in the spans. Only their sites' versions reach the kernel."""
    first, last = job.viewpoint.loads.measured_days or (1, 0)
    measured = [span for start, end in spans if (span := (max(start, first), min(end, last)))[0] <= span[1]]
    # Counted in whole numbers, since a sequence of dates goes by the session's time zone.
    days = (
        clipped(periods, measured)
        .selectExpr("metering_point_id", "explode(sequence(unix_date(first_day), unix_date(last_day))) AS day")
        .selectExpr("metering_point_id", "date_from_unix_date(day) AS day")
    )
    kernel = _DailySumKernel(job.parameters, job.viewpoint.load_numbers)
    with cached_sites(job.viewpoint) as sites, waves(job.viewpoint, job.settings, sites, sites.of(days)) as all_waves:
        sums = union_all([frame_of(job.spark, _SUMS, []), *(wave.apply(kernel, _SUMS) for wave in all_waves)])
        # A site has other suppliers' points too.
        yield sums.join(days, ["metering_point_id", "day"], "left_semi")


def mean_prices(job: Job, spans: Sequence[Span]) -> DataFrame:
    """Gives each priced day's mean spot price, which is all that a day's sum can be valued at."""
    days = sorted({day for first, last in spans for day in range(first, last + 1)})
    cents_mwh, known = job.viewpoint.prices((days[0], days[-1])).on(days)
    rows = [
        {"day": day, "eur_per_kwh": round(Decimal(cents) / (quarters * 100_000), 5)}
        for day, cents, quarters in zip(days, cents_mwh.sum(axis=1).tolist(), known.sum(axis=1).tolist(), strict=True)
        if quarters
    ]
    return frame_of(job.spark, _MEAN_PRICES, rows)
