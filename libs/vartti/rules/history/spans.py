"""Sets of days, as spans. Every function gives them in order, with neither overlaps nor neighbours."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from vartti.market.calendar import OPEN_END, Day, Span
from vartti.rules.history.periods import P, Periods


def united(spans: Iterable[Span]) -> list[Span]:
    whole: list[Span] = []
    for first, last in sorted(span for span in spans if span[0] <= span[1]):
        if whole and first <= whole[-1][1] + 1:
            whole[-1] = (whole[-1][0], max(last, whole[-1][1]))
        else:
            whole.append((first, last))
    return whole


def common(some: Iterable[Span], others: Sequence[Span]) -> list[Span]:
    return united((max(span[0], other[0]), min(span[1], other[1])) for span in some for other in others)


def without(some: Iterable[Span], others: Iterable[Span]) -> list[Span]:
    gaps, start = [], -OPEN_END
    for first, last in united(others):
        gaps.append((start, first - 1))
        start = last + 1
    return common(some, [*gaps, (start, OPEN_END)])


def day_count(spans: Iterable[Span]) -> int:
    return sum(last - first + 1 for first, last in spans)


def held(periods: Periods[P]) -> Iterator[tuple[Span, P]]:
    """Gives each period with the days on which it holds."""
    return (((row.first_day, periods.end(position)), row) for position, row in enumerate(periods.rows))


def pieces(spans: Iterable[Span], more_cuts: Iterable[Day] = ()) -> list[Span]:
    """Cuts the spans' days wherever one begins or ends, so that nothing changes within a piece."""
    spans = list(spans)
    cuts = sorted({*(day for first, last in spans for day in (first, last + 1)), *more_cuts})
    covered = united(spans)
    between = ((first, following - 1) for first, following in pairwise(cuts))
    return [piece for piece in between if common([piece], covered)]
