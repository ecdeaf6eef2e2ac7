"""What a billing covers, and which billing a correction is measured against."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

from vartti.market.calendar import Day, Instant, day_at, days_of_month
from vartti.market.parameters import Parameters
from vartti.rules.history.master import Master
from vartti.rules.history.seen_loads import SeenLoads
from vartti.rules.history.six_week_limit import six_week_limit
from vartti.rules.history.successions import NO_SUCCESSIONS, Successions
from vartti.rules.revisions import RULES_REVISION
from vartti.rules.scopes import BillingScope


class DrawnIn(NamedTuple):
    """Bills that a billing covers whatever its limits: one contract's or, with none, all of a point and subject."""

    subject: str
    point_id: str | None
    contract_id: str | None


@dataclass(frozen=True, eq=False)
class Billing:
    """One billing of a month: its time, its loads, and the parties, points and contracts that it is limited to."""

    month: str
    as_of: Instant
    load_numbers: Mapping[int, int]
    """The loads that it sees."""
    parties: frozenset[str] = frozenset()
    points: frozenset[str] = frozenset()
    contracts: frozenset[str] = frozenset()
    complete_only: bool = False
    attempt: int = 0
    """What its stored rows go by."""
    successions: Successions = NO_SUCCESSIONS
    revision: int = RULES_REVISION
    drawn_in: frozenset[DrawnIn] = frozenset()

    @classmethod
    def of(
        cls,
        scope: BillingScope,
        as_of: Instant,
        load_numbers: Mapping[int, int],
        attempt: int = 0,
        successions: Successions = NO_SUCCESSIONS,
        revision: int = RULES_REVISION,
    ) -> Self:
        parties, points, contracts = map(
            frozenset, ([*scope.parties, *scope.predecessors], scope.points, scope.contracts)
        )
        limits = parties, points, contracts, scope.complete_only
        return cls(scope.month, as_of, load_numbers, *limits, attempt, successions, revision)

    @property
    def is_limited(self) -> bool:
        return bool(self.parties or self.points or self.contracts or self.complete_only)

    @cached_property
    def last_load(self) -> int:
        loads = self.load_numbers
        return loads.last_load if isinstance(loads, SeenLoads) else max(loads.values(), default=0)

    def makes(self, subject: str, party_id: str | None, point_id: str | None, contract_id: str) -> bool:
        """Tells whether a bill is within the billing's limits, or has been drawn in."""
        return self.covers(party_id, point_id, contract_id) or (
            bool(self.drawn_in)
            and any((subject, point_id, contract) in self.drawn_in for contract in (None, contract_id))
        )

    def covers(self, party_id: str | None, point_id: str | None, contract_id: str | None) -> bool:
        """Tells whether a bill is within the billing's limits."""
        return (
            (not self.parties or party_id in self.parties)
            and (not self.points or point_id in self.points)
            and (not self.contracts or contract_id in self.contracts)
        )


def last_day_long_past(parameters: Parameters, at: Instant) -> Day:
    """Gives the last day that may be six weeks past at a time. The six-week limit can bear on no later one."""
    return day_at(at) - min(parameters.ended_contract_days.values)


def energy_billed_at(master: Master, parameters: Parameters, point_id: str, day: Day, as_of: Instant) -> Instant:
    """Gives the time as of which an energy bill takes a day: the billing's, or a limit that came before it."""
    if day <= last_day_long_past(parameters, as_of):
        as_of = six_week_limit(master, parameters, point_id, day, as_of)
    return min(as_of, parameters.three_year_limit(day))


class Basis(NamedTuple):
    """The billing that a month was billed by. Without one, it counts as billed at each day's close."""

    billing: Billing | None


@dataclass
class Billed:
    """The billings made so far, as a correction run sees them. See "Months billed elsewhere" in docs/billing.md."""

    billings: Sequence[Billing]
    """The published ones, oldest first."""
    runs: Sequence[tuple[Instant, int]]
    """For this correction run and each earlier one: its `until`, and how many of the billings it saw."""
    parameters: Parameters
    _named: frozenset[str] = field(init=False)
    """The points and contracts that any billing is limited to. All others get the same basis."""
    _bases: dict[tuple[object, ...], Basis | None] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self._named = frozenset().union(*(billing.points | billing.contracts for billing in self.billings))

    def basis(
        self,
        month: str,
        party_id: str | None,
        point_id: str | None,
        contract_id: str,
        left_out_by: frozenset[int],
        drawn_in_by: frozenset[int],
    ) -> Basis | None:
        """Finds the newest billing that covered a contract's month, or None while the month waits for its bill.

        The last two are the attempts of the billings that left the contract's bill out, and that drew it in.
        """
        point, contract = (name if name in self._named else None for name in (point_id, contract_id))
        key = month, (party_id, point, contract), left_out_by, drawn_in_by
        if key not in self._bases:
            self._bases[key] = self._basis(*key)
        return self._bases[key]

    def _basis(
        self, month: str, whose: tuple[str | None, ...], left_out_by: frozenset[int], drawn_in_by: frozenset[int]
    ) -> Basis | None:
        covering = {
            place: run for place, run in enumerate(self.billings) if run.covers(*whose) or run.attempt in drawn_in_by
        }
        if of_month := [run for run in covering.values() if run.month == month and run.attempt not in left_out_by]:
            return Basis(of_month[-1])
        first_earlier = min((place for place, run in covering.items() if run.month < month), default=len(self.billings))
        closed_at = self.parameters.close(days_of_month(month)[1])
        counted = any(closed_at <= until and seen <= first_earlier for until, seen in self.runs)
        return Basis(None) if counted else None
