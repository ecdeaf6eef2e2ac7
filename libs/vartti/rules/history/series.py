"""The settlement series: readings after netting and communities. Settlement, balances and bills all use it."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vartti.market.calendar import Day, Instant
from vartti.market.parameters import Parameters
from vartti.rules.history.communities import Arrangement, arrangement
from vartti.rules.history.directions import by_direction
from vartti.rules.history.master import Master
from vartti.rules.history.readings import Readings, Series, SeriesQueries, SeriesQuery
from vartti.rules.history.sharing import Shares, net, share
from vartti.rules.history.sites import Site, sites_by_point
from vartti.rules.history.successions import NO_SUCCESSIONS, Successions

_ROWS_AT_ONCE = 20_000


class SiteDay(NamedTuple):
    site: Site
    day: Day
    at: Instant


class Derived(NamedTuple):
    """A site's day, netted and shared: its points are the rows `row_of` of `series`."""

    site_day: SiteDay
    series: Series
    row_of: dict[str, int]
    shares: list[Shares]


class History:
    """The readings and master data of a bucket's whole sites, from the given loads. Other rows are ignored."""

    def __init__(
        self,
        versions: pa.Table,
        records: pa.Table,
        load_numbers: Mapping[int, int],
        parameters: Parameters,
        successions: Successions = NO_SUCCESSIONS,
    ) -> None:
        self.parameters = parameters
        self.master = Master(records, load_numbers, successions)
        in_direction, others = by_direction(versions, self.master, parameters.close)
        self.readings = Readings(in_direction, load_numbers)
        self.other_directions = {direction: Readings(rows, load_numbers) for direction, rows in others.items()}
        """Exchange that is not in its point's own direction. It is in no series, and counts only in the losses."""
        self.sites = sites_by_point(self.master)
        self._site_day_times: dict[tuple[Site, Day], list[Instant]] = {}
        self._rule_days = parameters.turning_days
        self._arrangements: dict[tuple[Site, tuple[int, int, int]], Arrangement] = {}

    def series(self, queries: Sequence[SeriesQuery] | SeriesQueries) -> Series:
        """Gives each query's settlement series: netted first, then shared (community terms, 1), as of its time."""
        queries = SeriesQueries.of(queries)
        series = self.readings.as_of(queries)
        wanted = self._by_site_day(queries)
        for batch in _in_batches(wanted):
            derived = self._derive(batch)
            rows, sources = np.array(
                [(row, result.row_of[point_id]) for result in derived for row, point_id in wanted[result.site_day]]
            ).T
            series.micro_kwh[rows], series.quality[rows] = (part[sources] for part in derived[0].series)
        return series

    def point_days(self) -> list[tuple[str, Day]]:
        """Lists the point-days that can have a series: those on which any point of the site has a version."""
        plain = [key for key in self.readings.versions_of if key[0] not in self.sites]
        return plain + [(point_id, day) for site, day in self.site_days() for point_id in site.points]

    def site_days(self) -> list[tuple[Site, Day]]:
        measured = self.readings.versions_of
        return list(dict.fromkeys((site, day) for point_id, day in measured if (site := self.sites.get(point_id))))

    def arrangement(self, site: Site, day: Day, at: Instant) -> Arrangement:
        """Gives a site's arrangement, cached for all the days and times between which nothing changes."""
        turns = bisect_right(site.days, day), bisect_right(self._rule_days, day), bisect_left(site.times, at)
        if (known := self._arrangements.get((site, turns))) is None:
            known = self._arrangements[site, turns] = arrangement(self.master, self.parameters, site, day, at)
        return known

    def newest_before(self, point_id: str, day: Day, at: Instant) -> Instant:
        """Gives the last registration that a series rests on, or 0."""
        if site := self.sites.get(point_id):
            return self._site_newest_before(site, day, at, unregistered=0)
        start, end = self.readings.known(point_id, day, at)
        return self.readings.registered_at[end - 1] if end > start else 0

    def derive(self, site_days: Iterable[SiteDay]) -> Iterator[Derived]:
        for batch in _in_batches(site_days):
            yield from self._derive(batch)

    def _by_site_day(self, queries: SeriesQueries) -> dict[SiteDay, list[tuple[int, str]]]:
        """Groups the queries of linked points by their site's day, each as its row and point."""
        linked = np.fromiter(map(self.sites.__contains__, queries.point_ids), bool)
        rows = np.flatnonzero(linked[queries.point])
        by_time: dict[tuple[Site, Day], dict[Instant, list[tuple[int, str]]]] = defaultdict(dict)
        columns = (column.tolist() for column in (rows, queries.point[rows], queries.days[rows], queries.times[rows]))
        for row, point, day, at in zip(*columns, strict=True):
            point_id = queries.point_ids[point]
            by_time[self.sites[point_id], day].setdefault(at, []).append((row, point_id))
        wanted: dict[SiteDay, list[tuple[int, str]]] = defaultdict(list)
        for (site, day), times in by_time.items():
            for at, at_points in times.items():
                # Times between which nothing was registered give the same answer, so they are asked once.
                alike = at if len(times) == 1 else self._site_newest_before(site, day, at) + 1
                wanted[SiteDay(site, day, alike)] += at_points
        return wanted

    def _derive(self, site_days: Sequence[SiteDay]) -> list[Derived]:
        queries: list[SeriesQuery] = []
        layouts = []
        for site, day, at in site_days:
            layouts.append({point_id: row for row, point_id in enumerate(site.points, start=len(queries))})
            queries += [(point_id, day, at) for point_id in site.points]
        return self.net_and_share(self.readings.as_of(queries), site_days, layouts)

    def net_and_share(
        self, series: Series, site_days: Sequence[SiteDay], layouts: Sequence[dict[str, int]]
    ) -> list[Derived]:
        """Turns readings into settlement series, in place. Each site's day has a layout: its points' rows."""
        arrangements = [self.arrangement(*site_day) for site_day in site_days]
        meters = (
            (row_of[meter], [row_of[plant] for plant in plants])
            for row_of, arranged in zip(layouts, arrangements, strict=True)
            for meter, plants in arranged.nettings.items()
        )
        net(series, meters)
        derived = []
        for site_day, row_of, arranged in zip(site_days, layouts, arrangements, strict=True):
            active = [community for community in arranged.communities if community.active]
            derived.append(Derived(site_day, series, row_of, share(series, active, row_of) if active else []))
        return derived

    def _site_newest_before(self, site: Site, day: Day, at: Instant, unregistered: Instant = -1) -> Instant:
        if (times := self._site_day_times.get((site, day))) is None:
            ranges = (self.readings.versions_of.get((point_id, day), (0, 0)) for point_id in site.points)
            measured = {time for start, end in ranges for time in self.readings.registered_at[start:end]}
            times = self._site_day_times[site, day] = sorted(measured.union(site.times))
        count = bisect_left(times, at)
        return times[count - 1] if count else unregistered


def _in_batches(site_days: Iterable[SiteDay]) -> Iterator[list[SiteDay]]:
    batch: list[SiteDay] = []
    rows = 0
    for site_day in site_days:
        batch.append(site_day)
        if (rows := rows + len(site_day.site.points)) >= _ROWS_AT_ONCE:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch
