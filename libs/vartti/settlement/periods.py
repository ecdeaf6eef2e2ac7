"""The half-yearly periods, their cutoffs, and when results are due (guideline, 5.1)."""

from dataclasses import dataclass
from datetime import date
from itertools import islice

from vartti.common.errors import WrongCall
from vartti.market.calendar import Day, Instant, day_at, day_text, from_date, midnight, parse_day, to_date
from vartti.market.parameters import Parameters
from vartti.market.working_days import working_days_from

_ENDS = ((3, 31), (9, 30))


@dataclass(frozen=True)
class SettlementPeriod:
    last_day: Day
    cutoff: Instant

    @property
    def name(self) -> str:
        return day_text(self.last_day)


def period_named(parameters: Parameters, name: str | date, now: Instant) -> SettlementPeriod:
    """Finds a period by its last day, or by `latest`: the newest whose cutoff has passed."""
    if name == "latest":
        return latest_period(parameters, now)
    end = to_date(parse_day(name))
    if (end.month, end.day) not in _ENDS or not 2002 <= end.year < 2200:
        raise WrongCall(
            f"No period ends on {end}. Periods end on 31 March and 30 September, as in --period 2026-09-30; "
            "for another time, use --cutoff and --name."
        )
    return _period(parameters, end)


def latest_period(parameters: Parameters, at: Instant) -> SettlementPeriod:
    return [period for period in _around(parameters, at) if period.cutoff <= at][-1]


def next_period(parameters: Parameters, at: Instant) -> SettlementPeriod:
    return next(period for period in _around(parameters, at) if period.cutoff > at)


def results_due(parameters: Parameters, cutoff: Instant) -> Day:
    """Gives the day on which results are due: five working days after the cutoff's (guideline, 5.1)."""
    first = day_at(cutoff)
    return max([first, *islice(working_days_from(first + 1), parameters.result_working_days.on(first))])


def _period(parameters: Parameters, end: date) -> SettlementPeriod:
    last_day = from_date(end)
    return SettlementPeriod(last_day, midnight(last_day + parameters.cutoff_days.on(last_day)))


def _around(parameters: Parameters, at: Instant) -> list[SettlementPeriod]:
    year = to_date(day_at(at)).year
    return [_period(parameters, date(year + step, *end)) for step in (-1, 0, 1) for end in _ENDS]
