"""Finds uncertain, missing, absent and unexpected values (guideline, 5.7), building on the last night's findings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from operator import add

import numpy as np
import pyarrow as pa

from vartti.market.calendar import END_OF_TIME, OPEN_END, Day, Span
from vartti.market.quality import ABSENT, MISSING, UNCERTAIN
from vartti.rules.arrays.arrow import real_quarters, values
from vartti.rules.findings.finding import Finding, Severity
from vartti.rules.history.directions import by_direction
from vartti.rules.history.master import NOTHING, Master
from vartti.rules.history.readings import Readings
from vartti.rules.history.spans import common, held, united, without

SERIES_CHECKS: dict[str, tuple[Severity, str]] = {
    "uncertain_open": ("warning", "These days have uncertain values. Replace them before the balance closes."),
    "uncertain_closed": ("error", "These closed days have uncertain values. Replace them; a run settles the change."),
    "missing_open": (
        "warning",
        "These days have missing values, counted as 0 kWh. Send them before the balance closes.",
    ),
    "missing_closed": ("error", "These closed days have missing values, counted as 0 kWh. Send values or estimates."),
    "series_absent": (
        "warning",
        "No value has come for some or all quarters of these days. Send the values, or end or disconnect the point.",
    ),
    "series_without_point": (
        "warning",
        "Values have come for days on which this point is unknown. Load it in metering_points, or check the id.",
    ),
    "series_without_contract": (
        "warning",
        "Values have come for days on which this point has no contract, so nobody is billed. Load the contract.",
    ),
}
TOUCHED = "touched"
"""Marks, among the last night's findings, a point's day whose versions have been fetched by its key."""


@dataclass
class _PointDays:
    """One point's days, by what values they have."""

    uncertain: list[Span] = field(default_factory=list)
    missing: list[Span] = field(default_factory=list)
    measured: list[Span] = field(default_factory=list)
    whole: list[Span] = field(default_factory=list)
    """Days on which no quarter is absent."""


@dataclass(frozen=True)
class CheckedDays:
    """The days that a night checks. On others the last night's findings stand, as far as master data still agrees."""

    days: Sequence[Span]
    """The days on which it reads every point."""
    expected: Sequence[Span]
    """The days on which a new absence counts, if the night reads the point's day."""
    last_closed_day: Day


def series_findings(
    checked: CheckedDays, versions: pa.Table, earlier: pa.Table, master: Master, load_numbers: Mapping[int, int]
) -> Iterator[Finding]:
    in_direction, others = by_direction(versions, master, lambda _: END_OF_TIME)
    seen = _days_by_point(in_direction, load_numbers)
    for rows in others.values():
        for point_id, days in _days_by_point(rows, load_numbers).items():
            seen[point_id] = _PointDays(*map(united, map(add, astuple(seen[point_id]), astuple(days))))
    before: dict[str, dict[str, list[Span]]] = defaultdict(lambda: defaultdict(list))
    columns = (values(earlier[name]) for name in ("metering_point_id", "check", "first_day", "last_day"))
    for point_id, check, first, last in zip(*columns, strict=True):
        before[point_id][check].append((first, last))
    for point_id in sorted({*seen, *before, *master.points}):
        for check, spans in _days_by_check(checked, seen[point_id], before[point_id], master, point_id).items():
            severity, message = SERIES_CHECKS[check]
            yield from (Finding(check, severity, point_id, span, message) for span in spans)


def _days_by_check(
    checked: CheckedDays, tonight: _PointDays, before: dict[str, list[Span]], master: Master, point_id: str
) -> dict[str, list[Span]]:
    def updated(seen: list[Span], *checks: str) -> list[Span]:
        old = [span for check in checks for span in before[check]]
        return united([*seen, *without(old, [*checked.days, *before[TOUCHED]])]) if old else seen

    periods = list(held(master.points.get(point_id, NOTHING).as_of(END_OF_TIME)))
    contracted = [span for span, _ in held(master.contracts.get(point_id, NOTHING).as_of(END_OF_TIME))]
    sold = [span for span, point in periods if point.kind != "exchange"]
    connected = [span for span, point in periods if not point.disconnected]
    measured = updated(tonight.measured, "series_without_point", "series_without_contract")
    expected = common([*checked.days, *before[TOUCHED]], checked.expected)
    found = {
        "series_absent": without(common([*expected, *before["series_absent"]], connected), tonight.whole),
        "series_without_point": without(measured, (span for span, _ in periods)),
        "series_without_contract": without(common(measured, sold), contracted),
    }
    still_open = [(checked.last_closed_day + 1, OPEN_END)]
    for quality, seen in (("uncertain", tonight.uncertain), ("missing", tonight.missing)):
        if days := updated(seen, f"{quality}_open", f"{quality}_closed"):
            found |= {f"{quality}_open": common(days, still_open), f"{quality}_closed": without(days, still_open)}
    return found


def _days_by_point(versions: pa.Table, load_numbers: Mapping[int, int]) -> dict[str, _PointDays]:
    readings = Readings(versions, load_numbers)
    keys = list(readings.versions_of)
    quality = readings.overlay(list(readings.versions_of.values())).quality
    flags = {
        "uncertain": (quality == UNCERTAIN).any(axis=1),
        "missing": (quality == MISSING).any(axis=1),
        "measured": (quality != ABSENT).any(axis=1),
        "whole": ((quality != ABSENT) == real_quarters([day for _, day in keys])).all(axis=1),
    }
    points = np.cumsum([key[0] != other[0] for key, other in zip(keys, [*keys[:1], *keys], strict=False)])
    follows = (np.diff(points) == 0) & (np.diff([day for _, day in keys]) == 1)
    days: dict[str, _PointDays] = defaultdict(_PointDays)
    for name, flagged in flags.items():
        joined = flagged[:-1] & flagged[1:] & follows
        firsts, lasts = np.flatnonzero(flagged & ~np.r_[False, joined]), np.flatnonzero(flagged & ~np.r_[joined, False])
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            getattr(days[keys[first][0]], name).append((keys[first][1], keys[last][1]))
    return days
