"""Which row of master data holds for a day, and what was known of it when."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from vartti.market.calendar import OPEN_END, Day, Instant


@dataclass(slots=True)
class Period:
    first_day: Day
    last_day: Day | None


@dataclass(slots=True)
class Registered(Period):
    """A version of a period. Subclasses name their fields after their dataset's columns."""

    registered_at: Instant
    attempt: int
    cancelled: bool

    @property
    def key(self) -> Hashable:
        return self.first_day


P = TypeVar("P", bound=Period)
R = TypeVar("R", bound=Registered)


class Periods(Generic[P]):
    """One entity's periods. A new one ends the one before it, and the old one does not come back."""

    __slots__ = ("_first_days", "rows")

    def __init__(self, oldest_first: Iterable[P]) -> None:
        newest_by_first_day = {row.first_day: row for row in oldest_first}
        self._first_days = sorted(newest_by_first_day)
        self.rows = [newest_by_first_day[day] for day in self._first_days]

    def position(self, day: Day) -> int | None:
        position = bisect_right(self._first_days, day) - 1
        if position < 0:
            return None
        last_day = self.rows[position].last_day
        return position if last_day is None or day <= last_day else None

    def on(self, day: Day) -> P | None:
        position = self.position(day)
        return None if position is None else self.rows[position]

    def on_or_before(self, day: Day) -> P | None:
        """Gives the period that holds on the day, or held last."""
        position = bisect_right(self._first_days, day)
        return self.rows[position - 1] if position else None

    def end(self, position: int) -> Day:
        """Gives a period's last day: its own, or the day before the next one begins."""
        stated = self.rows[position].last_day
        following = self._first_days[position + 1] - 1 if position + 1 < len(self.rows) else OPEN_END
        return following if stated is None else min(stated, following)


CONTRACT_TIES = ("registered_at", "load", "stated_at", "contract_id")
"""Of a point's contracts that share a first day, the last by these holds."""


def period_end_sql(*entity: str, ties: Sequence[str] = ()) -> str:
    """Gives `Periods.end` in SQL, over current rows. `ties` order an entity's rows that share a first day."""
    order = ", ".join(("first_day", *ties))
    following = f"lead(first_day) OVER (PARTITION BY {', '.join(entity)} ORDER BY {order})"
    return f"least(last_day, date_sub({following}, 1), date_from_unix_date({OPEN_END}))"


class Timeline(Generic[R]):
    """Every version of one entity's periods, in the order of precedence."""

    __slots__ = ("_known", "rows", "times")

    def __init__(self, rows: Sequence[R] = ()) -> None:
        self.rows = rows
        self.times = [row.registered_at for row in rows]
        self._known: dict[int, Periods[R]] = {}

    def as_of(self, at: Instant) -> Periods[R]:
        count = bisect_left(self.times, at)
        if (known := self._known.get(count)) is None:
            newest = {row.key: position for position, row in enumerate(self.rows[:count])}
            rows = (self.rows[position] for position in sorted(newest.values()))
            known = self._known[count] = Periods(row for row in rows if not row.cancelled)
        return known

    def turning_days(self) -> list[Day]:
        """Lists the days on which any version begins or has ended. The days between two of them are alike."""
        rows = [row for row in self.rows if not row.cancelled]
        return sorted({row.first_day for row in rows} | {row.last_day + 1 for row in rows if row.last_day is not None})

    def newest_before(self, at: Instant) -> Instant:
        """Gives the last registration before an instant, or 0."""
        count = bisect_left(self.times, at)
        return self.times[count - 1] if count else 0


@dataclass(slots=True)
class Reference(Period):
    """A current row of a reference dataset."""

    row: Mapping[str, Any]


def reference_periods(rows: Iterable[Mapping[str, Any]], *entity: str) -> dict[Any, Periods[Reference]]:
    """Groups current reference rows into periods, keyed by one column's value or by a tuple of several."""
    grouped = defaultdict(list)
    for row in sorted(rows, key=lambda row: row["load"]):
        key = tuple(row[name] for name in entity)
        grouped[key if len(key) > 1 else key[0]].append(Reference(row["first_day"], row["last_day"], row))
    return {key: Periods(periods) for key, periods in grouped.items()}
