"""Lists late changes of the settlement series quarter by quarter, so that a plant's correction reaches its members."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vartti.common.schema import INT, PACKED, Column, Shape
from vartti.market.calendar import Day, Instant
from vartti.rules.arrays.arrow import from_first_to_last, table_of, to_lists
from vartti.rules.arrays.packed import packed
from vartti.rules.history.series import History, SiteDay
from vartti.rules.settlement.changes import CHANGES, supplier_to_tell
from vartti.rules.settlement.debts import PointDay

SERIES_CHANGES = Shape(
    "series_changes",
    "Late changes of a settlement series, from the first changed quarter to the last.",
    (
        *CHANGES.pick("load", "metering_point_id", "day", "supplier_id", "registered_at"),
        Column(
            "first_quarter", INT, "Where the arrays begin, from 0. Only a change of the settlement series has them."
        ),
        Column("old_micro_kwh", PACKED, "The series before the change, in millionths of a kWh."),
        Column("new_micro_kwh", PACKED, "The series after it."),
        Column(
            "old_qualities", PACKED, "Its qualities before the change: 0 says nothing, then 1 missing to 5 corrected."
        ),
        Column("new_qualities", PACKED, "Its qualities after it."),
    ),
)
_ROWS_AT_ONCE = 10_000


class _Step(NamedTuple):
    """One late registration at any of a site's points, with each point's versions as `step_by_step` takes them."""

    day: Day
    registered_at: Instant
    load: int
    versions: dict[str, tuple[int, int, int]]


def series_changes(history: History, listed: Collection[PointDay]) -> pa.Table:
    """Gives the changes of the listed point-days, which must be whole sites' days."""
    batches: list[list[_Step]] = [[]]
    rows = 0
    for step in _steps(history, listed):
        if rows >= _ROWS_AT_ONCE:
            batches.append([])
            rows = 0
        batches[-1].append(step)
        rows += len(step.versions)
    return pa.concat_tables(_changes(history, batch) for batch in batches)


def _steps(history: History, listed: Collection[PointDay]) -> Iterator[_Step]:
    readings = history.readings
    lone = [([point_id], day) for point_id, day in readings.versions_of if point_id not in history.sites]
    for points, day in [*lone, *((site.points, day) for site, day in history.site_days())]:
        if (points[0], day) not in listed:
            continue
        known = {point_id: readings.known(point_id, day, history.parameters.close(day)) for point_id in points}
        late = sorted(
            (readings.registered_at[version], readings.load[version], version, point_id)
            for point_id, (_, on_time) in known.items()
            for version in range(on_time, readings.versions_of.get((point_id, day), (0, 0))[1])
        )
        for (registered_at, load), versions in groupby(late, lambda version: version[:2]):
            ends = {point_id: version + 1 for *_, version, point_id in versions}
            ranges = {point_id: (start, end, ends.get(point_id, end)) for point_id, (start, end) in known.items()}
            known = {point_id: (start, after) for point_id, (start, _, after) in ranges.items()}
            yield _Step(day, registered_at, load, ranges)


def _changes(history: History, steps: Sequence[_Step]) -> pa.Table:
    # A point-day's steps lie together, so that each builds on the one before it.
    rows = sorted((point_id, step.day, number) for number, step in enumerate(steps) for point_id in step.versions)
    old, new = history.readings.step_by_step([steps[number].versions[point_id] for point_id, _, number in rows])
    layouts: dict[int, dict[str, int]] = {}
    site_days = {}
    for row, (point_id, day, number) in enumerate(rows):
        if site := history.sites.get(point_id):
            layouts.setdefault(number, {})[point_id] = row
            site_days[number] = SiteDay(site, day, steps[number].registered_at + 1)
    for series in (old, new):
        history.net_and_share(series, list(site_days.values()), list(layouts.values()))

    differs = (old.micro_kwh != new.micro_kwh) | (old.quality != new.quality)
    changed = np.flatnonzero(differs.any(axis=1))
    stored = from_first_to_last(differs[changed])
    chosen = [(rows[row][0], steps[rows[row][2]]) for row in changed]
    arrays: dict[str, np.ndarray] = {"old_micro_kwh": old.micro_kwh, "new_micro_kwh": new.micro_kwh}
    arrays |= {"old_qualities": old.quality, "new_qualities": new.quality}
    columns = {
        "load": [step.load for _, step in chosen],
        "metering_point_id": [point_id for point_id, _ in chosen],
        "day": [step.day for _, step in chosen],
        "supplier_id": [supplier_to_tell(history, point_id, step.day, step.registered_at) for point_id, step in chosen],
        "registered_at": [step.registered_at for _, step in chosen],
        "first_quarter": stored.argmax(axis=1),
        **{name: packed(to_lists(matrix[changed].astype(np.int64), stored)) for name, matrix in arrays.items()},
    }
    return table_of(SERIES_CHANGES.arrow_schema, columns)
