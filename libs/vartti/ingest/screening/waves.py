"""Cuts a large load's values into stretches of days, so that Spark sorts and shuffles only so many at once."""

from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.ingest.staging.read_stats import LoadStats
from vartti.ingest.staging.staged_rows import in_role
from vartti.market.calendar import Span, month_of
from vartti.rules.arrays.arrow import plain_rows
from vartti.spark.frames import within


class Wave(NamedTuple):
    days: Span
    values: int
    versions: int
    """As staged, when one version may be in several parts."""

    def of(self, rows: DataFrame) -> DataFrame:
        return rows.where(within([self.days]))

    def of_staged(self, rows: DataFrame) -> DataFrame:
        """Keeps the staged rows of the wave's days, and opens only the scratch files of its months."""
        months = F.col("month").between(*map(month_of, self.days))
        return self.of(in_role(rows, "version").where(months | F.col("month").isNull()))


def waves_of_days(staged: DataFrame, totals: LoadStats, most_values: int | None) -> list[Wave]:
    """Gives waves of at most so many values. A day with more is a wave of its own."""
    counts = totals.counts
    if most_values is None or counts["read"] - counts["bad"] <= most_values:
        return [Wave(totals.range_of("day") or (0, 0), counts["read"], counts["versions"])]
    sums = F.expr("sum(length(qualities)) AS values"), F.expr("count(*) AS versions")
    waves: list[Wave] = []
    for row in plain_rows(in_role(staged, "version").groupBy("day").agg(*sums).toArrow().sort_by("day")):
        wave = Wave((row["day"], row["day"]), row["values"], row["versions"])
        if waves and waves[-1].values + wave.values <= most_values:
            last = waves.pop()
            wave = Wave((last.days[0], row["day"]), last.values + wave.values, last.versions + wave.versions)
        waves.append(wave)
    return waves
