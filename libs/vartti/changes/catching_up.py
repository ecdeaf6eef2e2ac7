"""What a night leaves for the next ones, when an outage or a changed rule gives it too much to do.

A night records no fingerprint for the days that it leaves. So they are stale, and the next night goes on with them.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from vartti.changes.fingerprints import Result, days_without_rules
from vartti.common.errors import some_of
from vartti.lake.entries import Night
from vartti.lake.job import Job
from vartti.market.calendar import OPEN_END, Span, span_text
from vartti.rules.history.spans import common, day_count, without

_NOUNS = {
    Result.ACCRUAL: "accrual",
    Result.BALANCES: "balances",
    Result.POINT_FINDINGS: "findings",
    Result.DUE_BILLS: "due_bills",
}


class Share(NamedTuple):
    tonight: list[Span]
    left: list[Span]


def nights_share(job: Job, days: Sequence[Span]) -> Share:
    """Takes the newest of some days, as many as `catch_up_point_days` allows and at least one."""
    if not (days := common(days, [(job.viewpoint.kept_from, OPEN_END)])):
        return Share([], [])
    loads, firsts = job.viewpoint.loads, range(days[0][0], days[-1][1])

    def fits(first: int) -> bool:
        return loads.versions_on(common(days, [(first, OPEN_END)])) <= job.settings.catch_up_point_days

    tonight = common(days, [(firsts.start + bisect_left(firsts, True, key=fits), OPEN_END)])
    return Share(tonight, without(days, tonight))


def left_by(night: Night | None) -> dict[str, list[Span]]:
    """Gives the days that a night has left, by what is still to be worked out for them."""
    recorded = night.fingerprints if night else {}
    left = {noun: days_without_rules(recorded.get(result.name, ())) for result, noun in _NOUNS.items()}
    return {noun: days for noun, days in left.items() if days}


def days_left(left: Mapping[str, Sequence[Span]]) -> dict[str, int]:
    return {noun: day_count(days) for noun, days in left.items()}


def warning_of(left: Mapping[str, Sequence[Span]]) -> list[str]:
    parts = [f"{noun.replace('_', ' ')} of {some_of(map(span_text, days), 3)}" for noun, days in left.items()]
    return [f"Left for the next nights: the {'; the '.join(parts)}. Run `nightly` again to go on now."] * bool(left)
