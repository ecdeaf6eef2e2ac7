"""Who owes what for one point's day. Only the rule is decided here; `accrual` does the arithmetic."""

from typing import NamedTuple

from vartti.market.calendar import Day, Instant
from vartti.market.parameters import Parameters
from vartti.rules.history.master import NOTHING, Master, Point
from vartti.rules.history.six_week_limit import six_week_limit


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


def placement(master: Master, point_id: str, day: Day, at: Instant) -> Placement | None:
    """Gives whose balance a point's day is in, or None if it is in the grid operator's losses (guideline, 5.1)."""
    point = master.point(point_id, day, at)
    if point is None or point.kind == "exchange":
        return None
    supplier_id = master.balance_supplier(point_id, day, at)
    return Placement(point.grid_area_id, supplier_id, point.kind) if supplier_id else None


def correctable_until(parameters: Parameters, day: Day, cutoff: Instant) -> Instant:
    """Gives the time as of which a run judges a day: its cutoff, or the three-year limit (guideline, 5.1)."""
    return min(cutoff, parameters.three_year_limit(day))


def what_is_owed(master: Master, parameters: Parameters, point_id: str, day: Day, cutoff: Instant) -> Verdict:
    """Decides what suppliers owe the grid operator for a point's day, as of a cutoff.

    The contract's supplier owes the series' change since the close (guideline, 5.2), even if the energy was booked to
    another (5.4). Changes count until the six-week or three-year limit (5.1). Exchange points are outside (1).
    """
    close, limit = parameters.close(day), correctable_until(parameters, day, cutoff)
    point = master.point(point_id, day, limit)
    if exemption := _exemption(parameters, point or master.point(point_id, day, close), day):
        return Verdict([], close, exemption)

    contract = master.contract(point_id, day, limit)
    debts = _misplacement_debts(master, point_id, day, close, limit)
    if point is None:
        return Verdict(debts, close, "unknown_point")
    if point.kind == "exchange":
        return Verdict(debts, close, "exchange_point")
    if contract is None:
        return Verdict(debts, close, "no_contract")
    paid_until = six_week_limit(master, parameters, point_id, day, limit)
    debtor = Placement(point.grid_area_id, contract.supplier_id, point.kind)
    debts.append(Debt(debtor, "metering", close, paid_until, contract.contract_id))
    return Verdict(debts, paid_until, "six_week_limit" if paid_until < limit else "three_year_limit")


def moved_by_cancellation_alone(
    master: Master, parameters: Parameters, point_id: str, day: Day, cutoff: Instant
) -> bool:
    """Tells whether only a cancelled contract moves booked energy, as after a wrongful switch (guideline, 5.4)."""
    close, limit = parameters.close(day), correctable_until(parameters, day, cutoff)
    booked_on = master.contract(point_id, day, close)
    explicit = master.balance_suppliers.get(point_id, NOTHING)
    if booked_on is None or explicit.as_of(close).on(day) or explicit.as_of(limit).on(day):
        return False
    versions = [
        row for row in master.contracts[point_id].rows if row.key == booked_on.key and row.registered_at < limit
    ]
    return versions[-1].cancelled and master.balance_supplier(point_id, day, limit) != booked_on.supplier_id


def _misplacement_debts(master: Master, point_id: str, day: Day, close: Instant, limit: Instant) -> list[Debt]:
    """Moves booked energy from the balance that it was in to the right one. Vartti's choice; see docs/rules.md."""
    if master.unchanged_since(point_id, min(close, limit)):
        return []
    debts = []
    if (old := placement(master, point_id, day, close)) != (new := placement(master, point_id, day, limit)):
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
