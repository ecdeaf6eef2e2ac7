"""Refuses data that looks stamped with the time of its export, since all of it would be invoiced as corrections."""

from collections import Counter
from collections.abc import Collection
from operator import attrgetter

from pyspark.sql import DataFrame

from vartti.common.errors import Refusal
from vartti.lake.job import Job
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import (
    OPEN_END,
    Day,
    Instant,
    Span,
    days_of_month,
)
from vartti.market.datasets import METERING_POINTS
from vartti.market.parameters import Parameters
from vartti.settlement.registrations import (
    Stats,
    is_large,
    kept_partitions,
    lacked_at_close,
    least,
    on_time_through,
    registration_stats,
    untimely_month,
)

_REMEDY = (
    "If these are the times of an export, void the loads and ingest them again with --as-settled. "
    "If the times are true, settle with --all-late."
)


def refuse_export_stamps(viewpoint: Viewpoint, parameters: Parameters, cutoff: Instant, areas: Collection[str]) -> None:
    if not kept_partitions(viewpoint) or not viewpoint.has(METERING_POINTS):
        return
    last_closed = parameters.last_closed_day(cutoff)
    if is_large(viewpoint):
        areas = {*areas} - _Shortcut(viewpoint, parameters, last_closed).timely(areas).keys()
    for area, stats in _of_every_key(viewpoint, last_closed, areas).items():
        first_closed = least(stats, "first_closed_day")
        if problem := lacked_at_close(parameters, stats, first_closed) or untimely_month(parameters, stats):
            raise Refusal(f"Grid area {area} {problem}, so all its energy would be invoiced as corrections. {_REMEDY}")


def timely_areas(job: Job) -> dict[str, Span]:
    """Gives what a night records of a large lake, so that no later job need read every key again."""
    viewpoint, areas = job.viewpoint, job.journal.grid_areas
    if not is_large(viewpoint) or not viewpoint.has(METERING_POINTS):
        return {}
    last_closed = job.parameters.last_closed_day(job.now)
    timely = _Shortcut(viewpoint, job.parameters, last_closed).timely(areas)
    for area, stats in _of_every_key(viewpoint, last_closed, areas - timely.keys()).items():
        if not lacked_at_close(job.parameters, stats, first_day := least(stats, "first_day")):
            timely[area] = first_day, on_time_through(stats, first_day - 1)
    return timely


def _of_every_key(viewpoint: Viewpoint, last_closed: Day, areas: Collection[str]) -> dict[str, Stats]:
    return registration_stats(viewpoint, viewpoint.versions(), last_closed, areas) if areas else {}


class _Shortcut:
    """Clears areas by what the last night recorded, the values that have come since, and one on-time day a month.

    An area's *timely* days begin on its first measured day, at whose close it lacked nothing, and go on while each
    month has a value on time.
    """

    def __init__(self, viewpoint: Viewpoint, parameters: Parameters, last_closed: Day) -> None:
        self._viewpoint, self._parameters, self._last_closed = viewpoint, parameters, last_closed
        journal, night, self._written = viewpoint.journal, viewpoint.journal.last_night, kept_partitions(viewpoint)
        if night and journal.of_kind("void", "expiry", after=night.viewpoint):
            night = None
        self._known = {area: (first, last) for area, (first, last) in night.timely_areas.items()} if night else {}
        self._new = journal.loads_changed_since(night)
        self._first_day = min(part.first_day for part in self._written)
        late_versions: Counter[Span] = Counter()
        for part in self._written:
            late_versions[days_of_month(part.month)] += part.versions * (part.late and part.first_day <= last_closed)
        self._much_late = [
            days for days, count in late_versions.items() if count >= parameters.all_late_points.on(days[0])
        ]

    def timely(self, areas: Collection[str]) -> dict[str, Span]:
        """Gives the areas that it can clear, with their timely days."""
        first_new = min((part.first_day for part in self._new.partitions), default=OPEN_END)
        if self._new.has(METERING_POINTS):  # which may bring old values into an area
            first_new = self._first_day
        known = {area: self._known[area] for area in areas if area in self._known}
        cleared = {area: days for area, days in known.items() if days[0] <= first_new and self._is_covered(days)}
        if doubted := [area for area in areas if area not in cleared]:
            sample = registration_stats(self._viewpoint, self._sample(doubted), self._last_closed, doubted, self._new)
            found = {area: self._timely_in(area, stats) for area, stats in sample.items()}
            cleared |= {area: days for area, days in found.items() if days and self._is_covered(days)}
        return cleared

    def _is_covered(self, timely: Span) -> bool:
        """Tells whether an area has a value on time in every month that has many late ones, once it has begun."""
        return all(last < timely[0] or last <= timely[1] for _, last in self._much_late)

    def _sample(self, areas: Collection[str]) -> DataFrame:
        known = [self._known.get(area, (0, 0)) for area in areas]
        on_time = sorted((part for part in self._written if not part.late), key=attrgetter("first_day"), reverse=True)
        firsts = {part.month: part.first_day for part in on_time}.values()
        sample = self._viewpoint.versions([(day, day) for day in firsts if day > min(last for _, last in known)], False)
        new = self._viewpoint.of(self._viewpoint.journal, self._new)
        return sample.union(new.versions([(self._first_day, max(first for first, _ in known) - 1)]))

    def _timely_in(self, area: str, stats: Stats) -> Span | None:
        first_day = least(stats, "first_day")
        if known := self._known.get(area):
            may_begin_earlier = known[0] > max(self._first_day, min(first_day, least(stats, "first_new_period")))
            return None if may_begin_earlier else (known[0], on_time_through(stats, known[1]))
        if all(row["dataset"] != METERING_POINTS.name for row in stats):
            return OPEN_END, OPEN_END
        is_timely = first_day == self._first_day and not lacked_at_close(self._parameters, stats, first_day)
        return (first_day, on_time_through(stats, first_day - 1)) if is_timely else None
