"""Deals point-days into buckets, each with all that a kernel needs.

A site's month lands in one bucket, or its day if the site is too large for that. Work that needs all of a month
however large the site, as a power charge does, asks for `whole_months`.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import Row, Shape
from vartti.config.load import Settings
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import MAX_MONTH_DAYS, Day, Span, month_of, stretches
from vartti.market.datasets import MASTER_DATASETS
from vartti.rules.history.master import MASTER_COLUMNS
from vartti.rules.history.readings import VERSION_COLUMNS
from vartti.rules.history.spans import day_count, united
from vartti.spark.frames import rows_of, union_all, within
from vartti.spark.keeping import kept_and_counted
from vartti.work.kernels import (
    Fetched,
    Kernel,
    Stacked,
    apply_to_versions,
    bucket_count,
    bucket_sql,
    frames_of,
    names_of,
    stacked,
)
from vartti.work.sites import Sites, master_rows

_MOST_SPANS = 32
_NOTHING: Fetched = {}


class Buckets(ABC):
    def __init__(
        self, viewpoint: Viewpoint, settings: Settings, days: Sequence[Span], point_days: int, whole_months: bool
    ) -> None:
        self.viewpoint, self.days, self.point_days = viewpoint, days, point_days
        self.count = bucket_count(point_days, settings.bucket_point_days)
        self._whole_months = whole_months
        self._too_large_sql = f"site_size > {max(1, settings.bucket_point_days // MAX_MONTH_DAYS)}"

    @abstractmethod
    def place_days(self, rows: DataFrame) -> DataFrame:
        """Keeps the wanted ones of rows with a `metering_point_id` and a `day`, and adds each one's `bucket`."""

    @abstractmethod
    def place_points(self, rows: DataFrame) -> DataFrame:
        """Repeats each row with a `metering_point_id` for every `bucket` that its point is in."""

    def apply(
        self,
        kernel: Kernel,
        result: Shape,
        *,
        by_day: Fetched = _NOTHING,
        by_point: Fetched = _NOTHING,
        versions: DataFrame | None = None,
    ) -> DataFrame:
        """Runs a kernel on each bucket's versions and master data, and further rows of its point-days or points."""
        return apply_to_versions(kernel, result, *self.inputs(by_day=by_day, by_point=by_point, versions=versions))

    def inputs(
        self, *, by_day: Fetched = _NOTHING, by_point: Fetched = _NOTHING, versions: DataFrame | None = None
    ) -> tuple[DataFrame, Stacked]:
        """Gives the two sides that a kernel gets, each with its `bucket`. `versions` stands in for the days' own."""
        versions = self.viewpoint.versions(self.days) if versions is None else versions
        versions = self.place_days(versions.select(*VERSION_COLUMNS))
        master = master_rows(self.viewpoint).select(*MASTER_COLUMNS)
        of_points = stacked({MASTER_DATASETS: master, **by_point}).placed(self.place_points, self.count)
        rows = union_all([of_points.rows, *map(self.place_days, frames_of(by_day))])
        return versions, Stacked(rows, of_points.fetched | names_of(by_day), self.count)

    def _bucket_sql(self, day: str) -> str:
        return bucket_sql(f"site, {self._piece_sql(day)}", self.count)

    def _piece_sql(self, day: str) -> str:
        """Gives a key shared by a site's days that stay together. One whole month is dealt quicker by site alone."""
        if not self._whole_months:
            return f"if({self._too_large_sql}, {day}, trunc({day}, 'MM'))"
        return "0" if len({month_of(end) for span in self.days for end in span}) == 1 else f"trunc({day}, 'MM')"

    def _bucket(self) -> Column:
        return F.expr(self._bucket_sql("day")).alias("bucket")


class ChosenDays(Buckets):
    """Some sites' days. Their keys are broadcast, so that history is filtered where it is read and never shuffled."""

    def __init__(
        self,
        viewpoint: Viewpoint,
        settings: Settings,
        keys: DataFrame,
        days: Sequence[Span],
        count: int,
        *,
        whole_months: bool = False,
    ) -> None:
        super().__init__(viewpoint, settings, days, count, whole_months)
        self.keys = keys.where(within(days)).select("metering_point_id", "day", self._bucket())
        self._hint = "broadcast" if count <= settings.wave_point_days else "merge"

    def place_days(self, rows: DataFrame) -> DataFrame:
        return rows.where(within(self.days)).join(self.keys.hint(self._hint), ["metering_point_id", "day"], "inner")

    def place_points(self, rows: DataFrame) -> DataFrame:
        buckets = self.keys.select("metering_point_id", "bucket").distinct()
        return rows.join(buckets.hint(self._hint), "metering_point_id", "inner")


class WholeDays(Buckets):
    """Every point on some days, or only the sites of some `points`."""

    def __init__(
        self,
        viewpoint: Viewpoint,
        settings: Settings,
        sites: Sites,
        days: Sequence[Span],
        *,
        points: Sequence[str] = (),
        whole_months: bool = False,
    ) -> None:
        point_days = min(len(points) * day_count(days) or 2**62, viewpoint.loads.versions_on(days))
        super().__init__(viewpoint, settings, days, point_days, whole_months)
        self._sites = sites
        self._points = _whole_sites(sites, points) if points else None

    def place_days(self, rows: DataFrame) -> DataFrame:
        return self._wanted(rows.where(within(self.days))).select(*rows.columns, self._bucket())

    def place_points(self, rows: DataFrame) -> DataFrame:
        return self._wanted(rows).select(*rows.columns, F.expr(self._point_buckets_sql()).alias("bucket"))

    def _point_buckets_sql(self) -> str:
        every_day = sorted({day for first, last in self.days for day in range(first, last + 1)})
        one_a_month = list({month_of(day): day for day in every_day}.values())
        if self._whole_months and len(one_a_month) == 1:
            return self._bucket_sql(f"date_from_unix_date({one_a_month[0]:d})")
        days, months = (
            f"CAST(split('{','.join(map(str, some))}', ',') AS ARRAY<INT>)" for some in (every_day, one_a_month)
        )
        pieces = months if self._whole_months else f"if({self._too_large_sql}, {days}, {months})"
        buckets = f"transform({pieces}, piece -> {self._bucket_sql('date_from_unix_date(piece)')})"
        return f"explode(array_distinct({buckets}))"

    def _wanted(self, rows: DataFrame) -> DataFrame:
        return self._sites.of(
            rows if self._points is None else rows.where(F.col("metering_point_id").isin(self._points))
        )


class ChosenPoints(WholeDays):
    """The whole months of the `metering_point_id`s in a frame, which has `count` rows and whole sites."""

    def __init__(
        self, viewpoint: Viewpoint, settings: Settings, sites: Sites, days: Sequence[Span], keys: DataFrame, count: int
    ) -> None:
        Buckets.__init__(self, viewpoint, settings, days, count * day_count(days), whole_months=True)
        self._sites, self._keys = sites, keys.hint("broadcast" if count <= settings.wave_point_days else "merge")

    def _wanted(self, rows: DataFrame) -> DataFrame:
        return self._sites.of(rows.join(self._keys, "metering_point_id", "semi"))


def is_small(viewpoint: Viewpoint, settings: Settings) -> bool:
    """Tells whether a lake's whole history would fit in one wave, so that finding any of its days is cheap."""
    return sum(part.versions for part in viewpoint.loads.partitions) <= settings.wave_point_days


@contextmanager
def waves(
    viewpoint: Viewpoint, settings: Settings, sites: Sites, site_days: DataFrame, *, whole_months: bool = False
) -> Iterator[list[ChosenDays]]:
    """Groups rows of `site` and `day` into waves."""
    days = sites.points_of(site_days.select("site", "day").distinct())
    with kept_and_counted(days, ["day"], is_small(viewpoint, settings)) as (keys, by_day):
        yield in_waves(viewpoint, settings, keys, by_day, whole_months=whole_months)


def in_waves(
    viewpoint: Viewpoint, settings: Settings, keys: DataFrame, by_day: Iterable[Row], *, whole_months: bool = False
) -> list[ChosenDays]:
    """Groups whole sites' days into waves of months, each with few enough keys to broadcast.

    `by_day` has the `count` of keys with each `day`, in one row or several.
    """
    counts: Counter[Day] = Counter()
    for row in by_day:
        counts[row["day"]] += row["count"]
    groups: list[tuple[list[Day], int]] = []
    # An expired day has no values, which would look like a reason to take back all that was posted for it.
    for _, of_month in groupby(sorted(day for day in counts if day >= viewpoint.kept_from), month_of):
        month = {day: counts[day] for day in of_month}
        fits = groups and groups[-1][1] + sum(month.values()) <= settings.wave_point_days
        days, count = groups.pop() if fits else ([], 0)
        groups.append(([*days, *month], count + sum(month.values())))
    return [
        ChosenDays(viewpoint, settings, keys, spans_to_read(days), count, whole_months=whole_months)
        for days, count in groups
    ]


def spans_to_read(days: Sequence[Day]) -> list[Span]:
    """Gives exact spans, which let Parquet skip days, unless testing each row against so many costs more."""
    exact = stretches(days)
    months = (list(of_month) for _, of_month in groupby(days, month_of))
    return exact if len(exact) <= _MOST_SPANS else united((month[0], month[-1]) for month in months)


def _whole_sites(sites: Sites, points: Sequence[str]) -> list[str]:
    if sites.linked is None:
        return list(points)
    wanted = sites.linked.where(F.col("metering_point_id").isin(list(points))).select("site").distinct()
    neighbours = rows_of(sites.points_of(wanted).select("metering_point_id"))
    return sorted({*points, *(row["metering_point_id"] for row in neighbours)})
