"""What some loads hold between them, from the journal alone."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import accumulate
from operator import attrgetter

from vartti.common.schema import Shape
from vartti.lake.entries import Load, LoadPartition
from vartti.market.calendar import Day, Span
from vartti.rules.history.spans import united

_PARTS = 10**6
"""Of a version, when a partition's versions are spread over its days."""


class Loads(tuple[Load, ...]):
    """Loads and folds of loads, in their order. Each sum over them is made only once."""

    @cached_property
    def numbers(self) -> dict[int, int]:
        """The number of each attempt's load. The higher load wins between equal registration times."""
        numbers: dict[int, int] = {}
        for load in self:
            numbers |= load.numbers
        return numbers

    @property
    def total(self) -> int:
        """How many loads there are, since a fold is only one item."""
        return sum(len(load.entry.attempts) for load in self)

    def numbered(self, number: int) -> Load:
        """Finds a load by its number. A load inside a fold comes with only its number and its attempt."""
        found = self[bisect_left(self, number, key=attrgetter("load"))]
        if not found.folded:
            return found
        return Load.of(found.entry._replace(attempt=found.folded[number - found.load - 1], details={"load": number}))

    def labels(self) -> Iterator[tuple[int, str]]:
        """Yields each attempt, and what a message calls its load."""
        for load in self:
            for attempt, number in load.numbers.items():
                yield attempt, f"load {number}" if load.folded else load.label

    @cached_property
    def rows(self) -> Counter[str]:
        """The rows loaded, by dataset."""
        rows: Counter[str] = Counter()
        for load in self:
            for name, count in load.datasets.items():
                rows[name] += count
        return rows

    def has(self, *datasets: Shape) -> bool:
        return any(self.rows[dataset.name] for dataset in datasets)

    def of_attempts(self, attempts: Collection[int | None]) -> "Loads":
        return Loads(load for load in self if load.entry.attempt in attempts)

    @cached_property
    def grid_areas(self) -> set[str]:
        return {area for load in self for area in load.grid_areas}

    @cached_property
    def partitions(self) -> list[LoadPartition]:
        """What they put in `versions`. What several loads put on the same days is added up."""
        versions: dict[tuple[str, bool, Day, Day], int] = {}
        for load in self:
            for month, late, count, first_day, last_day in load.partitions:
                key = month, late, first_day, last_day
                versions[key] = versions.get(key, 0) + count
        return [LoadPartition(month, late, count, *days) for (month, late, *days), count in versions.items()]

    @cached_property
    def months(self) -> list[str]:
        """The months in which they have values, in order."""
        return sorted({part.month for part in self.partitions})

    def measured_spans(self, late: bool | None = None) -> list[Span]:
        """Gives the stretches of days outside which they have no values: of any kind, or late or on time."""
        return united(span for is_late, spans in self._spans.items() if late in (None, is_late) for span in spans)

    @property
    def measured_days(self) -> Span | None:
        """The first and the last day for which they have a value."""
        spans = self.measured_spans()
        return (spans[0][0], spans[-1][1]) if spans else None

    def versions_on(self, days: Iterable[Span]) -> int:
        """Estimates how many versions the days have, as if each partition's were spread evenly over its days."""
        parts = sum(count for first, last in days for day, count in self._parts_by_day.items() if first <= day <= last)
        return -(-parts // _PARTS)

    @cached_property
    def _spans(self) -> dict[bool, list[Span]]:
        return {late: united(part.days for part in self.partitions if part.late == late) for late in (False, True)}

    @cached_property
    def _parts_by_day(self) -> dict[Day, int]:
        steps: Counter[Day] = Counter()
        for part in self.partitions:
            each_day = part.versions * _PARTS // (part.last_day - part.first_day + 1)
            steps[part.first_day] += each_day
            steps[part.last_day + 1] -= each_day
        days = [day for first, last in self.measured_spans() for day in range(first, last + 2)]
        return dict(zip(days, accumulate(steps[day] for day in days), strict=True))
