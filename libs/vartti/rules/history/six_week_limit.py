"""The six-week limit: how long a supplier answers for a day after its customer has left."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby, pairwise

from vartti.market.calendar import OPEN_END, Day, Instant, midnight
from vartti.market.parameters import Parameters
from vartti.rules.history.master import NOTHING, Contract, Master
from vartti.rules.history.periods import Periods
from vartti.rules.history.successions import Successions


def relationship_end(contracts: Periods[Contract], day: Day, successions: Successions) -> Day:
    """Gives the last day of the gapless chain of contracts, with one supplier and customer, that covers a day."""
    position = contracts.position(day)
    if position is None:
        return OPEN_END
    for earlier, later in pairwise(contracts.rows[position:]):
        if later.first_day != contracts.end(position) + 1 or not _same_parties(earlier, later, successions):
            break
        position += 1
    return contracts.end(position)


def _same_parties(earlier: Contract, later: Contract, successions: Successions) -> bool:
    """Compares two contracts' parties after the successions in force on the later one's first day."""
    pairs = (earlier.supplier_id, later.supplier_id), (earlier.customer_id, later.customer_id)
    return all(
        successions.on(party, later.first_day) == successions.on(other, later.first_day) for party, other in pairs
    )


def six_week_limit(master: Master, parameters: Parameters, point_id: str, day: Day, until: Instant) -> Instant:
    """Gives the time, up to `until`, from which a change is no longer the day's supplier's (guideline, 5 and 5.1).

    That is the last moment at which the contracts, as then known, did not show the relationship as over for six weeks.
    An end that is registered late thus takes nothing back. Knowledge changes only at registrations, so this walks back
    through them. Counting day 42, and judging at the change's registration, are Vartti's choices (docs/rules.md).
    """
    contracts = master.contracts.get(point_id, NOTHING)
    days_after = parameters.ended_contract_days.on(day)
    moment = until
    while count := bisect_left(contracts.times, moment):
        over_at = midnight(relationship_end(contracts.as_of(moment), day, master.successions) + days_after + 1)
        known_since = contracts.times[count - 1]
        if over_at > known_since:
            return min(over_at, moment)
        moment = known_since
    return moment


def six_week_limits(
    master: Master, parameters: Parameters, point_id: str, days: Iterable[Day], until: Instant
) -> Iterator[Instant]:
    """Gives the limits of many days, worked out once for each stretch in which no contract or rule changes."""
    turns = sorted(
        [*master.contracts.get(point_id, NOTHING).turning_days(), *parameters.ended_contract_days.first_days]
    )
    for _, run in groupby(days, partial(bisect_right, turns)):
        alike = list(run)
        yield from [six_week_limit(master, parameters, point_id, alike[0], until)] * len(alike)
