"""Who owes what for one point's day. Only the rule is decided here; `accrual` does the arithmetic."""

from typing import NamedTuple

from vartti.market.calendar import Day, Instant
from vartti.market.parameters import Parameters
from vartti.rules.history.master import Contract, Master, Point
from vartti.rules.history.six_week_limit import six_week_limit
from vartti.rules.revisions import WRONGFUL_SWITCH_REVISION


class Placement(NamedTuple):
    """Whose balance a point's energy is in."""

    grid_area_id: str
    supplier_id: str
    kind: str


class Debt(NamedTuple):
    """A placement owes the series as of `corrected_at` less that as of `booked_at`. None stands for no energy."""

    placement: Placement | None
    reason: str | None
    booked_at: Instant | None
    corrected_at: Instant | None
    contract_id: str | None

    @classmethod
    def of_nobody(cls, close: Instant) -> "Debt":
        """Makes a debt of nothing, which only carries the series at the close."""
        return cls(None, None, close, close, None)


class Verdict(NamedTuple):
    debts: list[Debt]
    paid_until: Instant
    """Changes of the series that were registered from then on move no money between the parties."""
    unpaid_rule: str
    """The rule that leaves those unpaid."""
    undone: Contract | None = None
    """The contract that the day was booked on, as it stood then, if it has since been cancelled."""


def placement(master: Master, point_id: str, day: Day, at: Instant, undone: Contract | None = None) -> Placement | None:
    """Gives whose balance a point's day is in, or None if it is in the grid operator's losses (guideline, 5.1).

    After a wrongful switch, the `undone` contract takes the place of the day's: who erred keeps the energy (5.4).
    """
    point = master.point(point_id, day, at)
    if point is None or point.kind == "exchange":
        return None
    supplier_id = master.balance_supplier(point_id, day, at, undone)
    return Placement(point.grid_area_id, supplier_id, point.kind) if supplier_id else None


def correctable_until(parameters: Parameters, day: Day, cutoff: Instant) -> Instant:
    """Gives the time as of which a run judges a day: its cutoff, or the three-year limit (guideline, 5.1)."""
    return min(cutoff, parameters.three_year_limit(day))


def what_is_owed(
    master: Master, parameters: Parameters, point_id: str, day: Day, cutoff: Instant, revision: int
) -> Verdict:
    """Decides what suppliers owe the grid operator for a point's day, as of a cutoff.

    The contract's supplier owes the series' change since the close (guideline, 5.2), even if the energy was booked to
    another (5.4). Changes count until the six-week or three-year limit (5.1). Exchange points are outside (1).
    """
    close, limit = parameters.close(day), correctable_until(parameters, day, cutoff)
    point = master.point(point_id, day, limit)
    if exemption := _exemption(parameters, point or master.point(point_id, day, close), day):
        return Verdict([], close, exemption)

    contract = master.contract(point_id, day, limit)
    debts, undone = [], None
    if not master.unchanged_since(point_id, min(close, limit)):
        if revision >= WRONGFUL_SWITCH_REVISION and (booked := _booked_contract(master, point_id, day, close, limit)):
            undone = booked.at_close if booked.newest.cancelled else None
        debts = _misplacement_debts(master, point_id, day, close, limit, undone)
    if point is None:
        return Verdict(debts, close, "unknown_point", undone)
    if point.kind == "exchange":
        return Verdict(debts, close, "exchange_point", undone)
    if contract is None:
        return Verdict(debts, close, "no_contract", undone)
    paid_until = six_week_limit(master, parameters, point_id, day, limit)
    debtor = Placement(point.grid_area_id, contract.supplier_id, point.kind)
    debts.append(Debt(debtor, "metering", close, paid_until, contract.contract_id))
    return Verdict(debts, paid_until, "six_week_limit" if paid_until < limit else "three_year_limit", undone)


def kept_by_the_erring(master: Master, point_id: str, day: Day, at: Instant, undone: Contract) -> Placement | None:
    """Gives the balance in which a day stays only because its contract was cancelled, as after a wrongful switch."""
    kept = placement(master, point_id, day, at, undone)
    return kept if kept != placement(master, point_id, day, at) else None


def moved_by_rewriting(master: Master, point_id: str, day: Day, close: Instant, limit: Instant) -> bool:
    """Tells whether booked energy moves because its own contract has since been given another supplier."""
    booked = _booked_contract(master, point_id, day, close, limit)
    if booked is None or booked.newest.cancelled or master.stated_balance(point_id, day, limit):
        return False
    return booked.at_close.supplier_id != booked.newest.supplier_id == master.balance_supplier(point_id, day, limit)


class _BookedContract(NamedTuple):
    at_close: Contract
    newest: Contract


def _booked_contract(master: Master, point_id: str, day: Day, close: Instant, limit: Instant) -> _BookedContract | None:
    """Finds the contract that covered a day at its close, and its newest version before a later time."""
    if limit < close or (at_close := master.contract(point_id, day, close)) is None:
        return None
    versions = master.contracts[point_id].rows
    newest = next(row for row in reversed(versions) if row.key == at_close.key and row.registered_at < limit)
    return _BookedContract(at_close, newest)


def _misplacement_debts(
    master: Master, point_id: str, day: Day, close: Instant, limit: Instant, undone: Contract | None
) -> list[Debt]:
    """Moves booked energy from the balance that it was in to the right one. Vartti's choice; see docs/rules.md."""
    debts = []
    if (old := placement(master, point_id, day, close)) != (new := placement(master, point_id, day, limit, undone)):
        if old:
            debts.append(Debt(old, "supplier", close, None, _contract_id(master, point_id, day, close, old)))
        if new:
            debts.append(Debt(new, "supplier", None, close, _contract_id(master, point_id, day, limit, new)))
    return debts


def _exemption(parameters: Parameters, point: Point | None, day: Day) -> str | None:
    """Names why nothing is owed, if so: high voltage (guideline, 1), or a load profile before Datahub (5.3)."""
    if point and point.high_voltage:
        return "high_voltage"
    if point and point.method == "load_profile" and not parameters.load_profile_settled.on(day):
        return "load_profile"
    return None


def _contract_id(master: Master, point_id: str, day: Day, at: Instant, placed: Placement) -> str | None:
    """Gives the day's contract only if it is the placed supplier's own, since a posting is shown to its supplier."""
    contract = master.contract(point_id, day, at)
    return contract.contract_id if contract and contract.supplier_id == placed.supplier_id else None
