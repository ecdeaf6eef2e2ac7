"""Deals point-days into buckets and hands each to a kernel. This is the one place where Spark meets the rules.

A site's month always lands in one bucket, or its day if the site is too large for that.
"""

import gc
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import groupby
from typing import TypeAlias

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.lake.frames import kept, rows_of, stacked, within, without_null_arrays
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import MAX_MONTH_DAYS, Day, Span, month_of, stretches
from vartti.market.conf import Settings
from vartti.market.quality import OK
from vartti.market.shapes import Shape
from vartti.rules.master import MASTER_COLUMNS
from vartti.rules.readings import VERSION_COLUMNS
from vartti.rules.rows import plain_rows
from vartti.rules.spans import united
from vartti.work.sites import Sites, master_rows

Kernel: TypeAlias = Callable[[pa.Table, pa.Table], pa.Table]
"""Takes a bucket's versions, and its other rows, which their `dataset` tells apart."""

_MOST_SPANS = 32
_USUAL_QUALITIES = str(OK) * 96
"""Most versions have these, and they would be a quarter of what is shuffled. A null travels in their place."""


def for_spark(kernel: Kernel) -> Kernel:
    """Spark wants a plain function. Python's collector would walk a bucket's many objects again and again."""

    def call(versions: pa.Table, others: pa.Table) -> pa.Table:
        gc.disable()
        try:
            return kernel(versions, others)
        finally:
            gc.enable()

    return call


def _with_usual_qualities(kernel: Kernel, versions: pa.Table, others: pa.Table) -> pa.Table:
    qualities = versions["qualities"].fill_null(_USUAL_QUALITIES)
    return kernel(versions.set_column(versions.column_names.index("qualities"), "qualities", qualities), others)


class Buckets(ABC):
    def __init__(self, view: Viewpoint, settings: Settings, days: Sequence[Span], point_days: int) -> None:
        self.view, self.days, self.point_days = view, days, point_days
        self.count = max(1, -(-point_days // settings.bucket_point_days))
        self._largest_whole_site = max(1, settings.bucket_point_days // MAX_MONTH_DAYS)

    @abstractmethod
    def place_days(self, rows: DataFrame) -> DataFrame:
        """Of rows with a `metering_point_id` and a `day`, those that are wanted, each with its `bucket`."""

    @abstractmethod
    def place_points(self, rows: DataFrame) -> DataFrame:
        """Rows with a `metering_point_id`, once for every `bucket` that their point is in."""

    def apply(
        self,
        kernel: Kernel,
        answer: Shape,
        *,
        day_rows: Sequence[DataFrame] = (),
        point_rows: Sequence[DataFrame] = (),
        late: bool | None = None,
    ) -> DataFrame:
        """The kernel gets the master data with any further rows, which need a `dataset` of their own."""
        versions = self.place_days(self.view.versions(self.days, late).select(*VERSION_COLUMNS))
        versions = versions.withColumn("qualities", F.nullif("qualities", F.lit(_USUAL_QUALITIES)))
        by_point = stacked([master_rows(self.view).select(*MASTER_COLUMNS), *point_rows])
        others = without_null_arrays(stacked([self.place_points(by_point), *map(self.place_days, day_rows)]))
        # Fresh aliases, since Spark cannot tell two sides' columns apart when they come from one frame.
        left, right = (side.toDF(*side.columns).groupBy("bucket") for side in (versions, others))
        return left.cogroup(right).applyInArrow(for_spark(partial(_with_usual_qualities, kernel)), answer.ddl)

    def _bucket_sql(self, day: str) -> str:
        """Of the same type on both sides of the cogroup, or Spark would split its groups in silence."""
        return f"CAST(pmod(xxhash64(site, {self._piece_sql(day)}), {self.count}) AS INT)"

    def _piece_sql(self, day: str) -> str:
        """Alike for those of a site's days that stay together."""
        return f"if(site_size > {self._largest_whole_site}, {day}, trunc({day}, 'MM'))"

    def _bucket(self) -> Column:
        return F.expr(self._bucket_sql("day")).alias("bucket")


class ChosenDays(Buckets):
    """Some sites' days. Their keys are broadcast, so that history is filtered where it is read and never shuffled."""

    def __init__(self, view: Viewpoint, settings: Settings, keys: DataFrame, days: Sequence[Span], count: int) -> None:
        super().__init__(view, settings, days, count)
        self.keys = keys.where(within(days)).select("metering_point_id", "day", self._bucket())
        self._hint = "broadcast" if count <= settings.wave_point_days else "merge"

    def place_days(self, rows: DataFrame) -> DataFrame:
        return rows.where(within(self.days)).join(self.keys.hint(self._hint), ["metering_point_id", "day"], "inner")

    def place_points(self, rows: DataFrame) -> DataFrame:
        homes = self.keys.select("metering_point_id", "bucket").distinct()
        return rows.join(homes.hint(self._hint), "metering_point_id", "inner")


class WholeDays(Buckets):
    """Every point on some days, or only the sites of some `points`."""

    def __init__(
        self, view: Viewpoint, settings: Settings, sites: Sites, days: Sequence[Span], *, points: Sequence[str] = ()
    ) -> None:
        chosen_days = len(points) * sum(last - first + 1 for first, last in days)
        super().__init__(view, settings, days, min(chosen_days or 2**62, stored_versions(view, days)))
        self._sites = sites
        self._points = _whole_sites(sites, points) if points else None

    def place_days(self, rows: DataFrame) -> DataFrame:
        return self._wanted(rows.where(within(self.days))).select(*rows.columns, self._bucket())

    def place_points(self, rows: DataFrame) -> DataFrame:
        return self._wanted(rows).select(*rows.columns, F.expr(self._homes_sql()).alias("bucket"))

    @cached_property
    def _every_day(self) -> list[Day]:
        return sorted({day for first, last in self.days for day in range(first, last + 1)})

    @cached_property
    def _one_day_a_month(self) -> list[Day]:
        return list({month_of(day): day for day in self._every_day}.values())

    def _homes_sql(self) -> str:
        days, months = (
            f"CAST(split('{','.join(map(str, some))}', ',') AS ARRAY<INT>)"
            for some in (self._every_day, self._one_day_a_month)
        )
        pieces = f"if(site_size > {self._largest_whole_site}, {days}, {months})"
        homes = f"transform({pieces}, piece -> {self._bucket_sql('date_from_unix_date(piece)')})"
        return f"explode(array_distinct({homes}))"

    def _wanted(self, rows: DataFrame) -> DataFrame:
        return self._sites.of(
            rows if self._points is None else rows.where(F.col("metering_point_id").isin(self._points))
        )


class WholeMonths(WholeDays):
    """Never divides a site's month. A single month, as in a billing, is dealt by the site alone, which is quicker."""

    def _piece_sql(self, day: str) -> str:
        return "0" if len(self._one_day_a_month) == 1 else f"trunc({day}, 'MM')"

    def _homes_sql(self) -> str:
        homes = [self._bucket_sql(f"date_from_unix_date({day:d})") for day in self._one_day_a_month]
        return homes[0] if len(homes) == 1 else f"explode(array_distinct(array({', '.join(homes)})))"


@contextmanager
def waves(view: Viewpoint, settings: Settings, sites: Sites, site_days: DataFrame) -> Iterator[list[ChosenDays]]:
    """Groups rows of `site` and `day` into waves of months, each with few enough keys to broadcast."""
    with kept(sites.points_of(site_days.select("site", "day").distinct())) as keys:
        by_day = plain_rows(keys.groupBy("day").count().toArrow().sort_by("day"))
        groups: list[tuple[list[Day], int]] = []
        for _, rows in groupby(by_day, lambda row: month_of(row["day"])):
            month = {row["day"]: row["count"] for row in rows}
            fits = groups and groups[-1][1] + sum(month.values()) <= settings.wave_point_days
            days, count = groups.pop() if fits else ([], 0)
            groups.append(([*days, *month], count + sum(month.values())))
        yield [ChosenDays(view, settings, keys, _spans_to_read(days), count) for days, count in groups]


def _spans_to_read(days: Sequence[Day]) -> list[Span]:
    """Exact spans let Parquet skip the days between, but every row that is read is tested against each."""
    exact = stretches(days)
    months = (list(own) for _, own in groupby(days, month_of))
    return exact if len(exact) <= _MOST_SPANS else united((own[0], own[-1]) for own in months)


def stored_versions(view: Viewpoint, days: Sequence[Span]) -> int:
    """About how many versions the days have, from the journal alone."""
    return sum(
        -(-part.versions * shared // (part.last_day - part.first_day + 1))
        for load in view.loads
        for part in load.written
        for first, last in days
        if (shared := min(last, part.last_day) - max(first, part.first_day) + 1) > 0
    )


def _whole_sites(sites: Sites, points: Sequence[str]) -> list[str]:
    if sites.linked is None:
        return list(points)
    wanted = sites.linked.where(F.col("metering_point_id").isin(list(points))).select("site").distinct()
    neighbours = rows_of(sites.points_of(wanted).select("metering_point_id"))
    return sorted({*points, *(row["metering_point_id"] for row in neighbours)})
