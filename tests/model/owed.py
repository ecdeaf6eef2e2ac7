"""Section 4: what is owed for one point and day."""

from datetime import date
from itertools import pairwise

from tests.model.clock import DAWN, DAY, DOOM, close, midnight, years_limit
from tests.model.known import covering, current
from tests.model.series import energy, minus


def last_day_of_relationship(known, contracts, day):
    """None if no contract covers the day, or if no end is known."""
    first = covering(contracts, day)
    if not first:
        return None
    turns = {c.first_day for c in contracts} | {c.last_day + DAY for c in contracts if c.last_day}
    for turn in sorted(turn for turn in turns if turn > day):
        then = covering(contracts, turn)
        if not then or _parties(known, then, turn) != _parties(known, first, turn):
            return turn - DAY
        first = then
    return None


def _parties(known, contract, day):
    return known.successor(contract.supplier_id, day), known.successor(contract.customer_id, day)


def six_week_limit(known, point_id, day, up_to):
    """The last moment at which the contracts, as then known, did not show the relationship as over for 42 days."""
    rows = known.where("contracts", metering_point_id=point_id)
    moments = sorted({DAWN, up_to} | {row.registered_at for row in rows if row.registered_at < up_to})
    limit = DAWN
    for after, through in pairwise(moments):  # what is known stays the same in between
        last_day = last_day_of_relationship(known, current(rows, through), day)
        deadline = midnight(last_day + 43 * DAY) if last_day else DOOM
        if deadline > after:
            limit = min(deadline, through)
    return limit


def _cancelled_since_the_close(known, point_id, day, as_of):
    booked = known.contract(point_id, day, close(day))
    is_gone = (
        booked and as_of > close(day) and not current(known.where("contracts", contract_id=booked.contract_id), as_of)
    )
    return booked if is_gone else None


def placement(known, point_id, day, as_of):
    point = known.point(point_id, day, as_of)
    holder = known.on("balance_suppliers", day, as_of, metering_point_id=point_id)
    holder = holder or _cancelled_since_the_close(known, point_id, day, as_of) or known.contract(point_id, day, as_of)
    if not point or point.kind == "exchange" or not holder or not holder.supplier_id:
        return None
    return point.grid_area_id, holder.supplier_id, point.kind


def on_load_profile(point, day):
    return point.method == "load_profile" and day < date(2022, 2, 21)


def owed_energy(known, point_id, day, cutoff):
    """kWh by quarter, for each (area, supplier, kind, reason)."""
    limit = min(cutoff, years_limit(day, 3))
    point = known.point(point_id, day, limit)
    judged = point or known.point(point_id, day, close(day))
    if not judged or judged.high_voltage or on_load_profile(judged, day):
        return {}
    owed = {}
    booked = energy(known, point_id, day, close(day))
    contract = known.contract(point_id, day, limit)
    if point and contract and point.kind != "exchange":
        corrected = energy(known, point_id, day, six_week_limit(known, point_id, day, limit))
        owed[point.grid_area_id, contract.supplier_id, point.kind, "metering"] = minus(corrected, booked)
    old, new = placement(known, point_id, day, close(day)), placement(known, point_id, day, limit)
    if old and old != new:
        owed[*old, "supplier"] = minus({}, booked)
    if new and old != new:
        owed[*new, "supplier"] = booked
    return {key: kwh for key, kwh in owed.items() if kwh}
