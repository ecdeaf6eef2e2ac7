"""Section 6: network bills."""

from collections import Counter
from fractions import Fraction

from tests.model.clock import days_of, in_division, month_of, years_limit
from tests.model.energy_bills import Seen
from tests.model.files import Refused
from tests.model.known import covering, current
from tests.model.money import eur, rounded, tax_eur_kwh, vat_rate
from tests.model.series import site_of


def network_contract(known, point_id, day):
    return known.on("network_contracts", day, metering_point_id=point_id)


def contract_days(known, contract, month, as_of):
    """The point as it is on each of the contract's days."""
    point_id = contract.metering_point_id
    days = [day for day in days_of(month) if network_contract(known, point_id, day) is contract]
    return {day: point for day in days if (point := known.point(point_id, day, as_of))}


def dso_of(known, contract):
    periods = current(known.where("network_products", product_id=contract.product_id))
    return periods[0].dso_id if periods else None


def products_of(known, contract, days):
    """None if a day has none."""
    periods = current(known.where("network_products", product_id=contract.product_id))
    products = {day: covering(periods, day) for day in days}
    return products if all(products.values()) else None


def use_charges(known, contract, points, as_of, energy_of):
    """The month's unrounded charges for energy, power and tax, and the peak. `energy_of` takes a point and a day."""
    products = products_of(known, contract, points)
    last = products[max(points)]
    charges, hours = Counter(), Counter()
    for day, point in points.items():
        used, made = energy_of(contract.metering_point_id, day), Counter()
        for plant in _own_plants(known, point, day, as_of):
            made.update(energy_of(plant, day))
        for start, kwh in used.items():
            product = products[day]
            off_peak = product.other_c_kwh is not None and not in_division(product.time_division, start)
            price = eur(product.other_c_kwh if off_peak else product.peak_c_kwh)
            charges["energy_eur"] += max(kwh - made[start], 0) * price
        for start in used.keys() | made.keys():
            if in_division(last.power_division, start):
                hours[start.replace(minute=0)] += used.get(start, 0) - made[start]
        if point.kind == "consumption":
            charges["tax_eur"] += sum(used.values()) * tax_eur_kwh(contract.tax_class, day)
    if last.power_eur_kw is None:
        return charges, None
    peak_kw = max([0, *hours.values()])
    part_of_month = Fraction(len(points), len(days_of(month_of(max(points)))))
    charges["power_eur"] = max(peak_kw - (last.power_threshold_kw or 0), 0) * last.power_eur_kw * part_of_month
    return charges, peak_kw


def network_bills(known, month, as_of, covered, keep):
    for contract in current(known.rows["network_contracts"]):
        points = contract_days(known, contract, month, as_of)
        if points and covered(dso_of(known, contract), contract.metering_point_id, contract.contract_id):
            yield _bill(known, contract, month, points, as_of, keep)


def _own_plants(known, point, day, as_of):
    return [
        name
        for name in site_of(known, point.metering_point_id)
        if (plant := known.point(name, day, as_of))
        and (plant.kind, plant.paired_point_id, point.kind) == ("production", point.metering_point_id, "consumption")
        and not network_contract(known, name, day)
    ]


def _basic_eur(known, product, point, day, as_of):
    if not (product.multi_point_min and point.connection_id) or product.multi_point_basic_eur is None:
        return product.basic_eur
    names = {row.metering_point_id for row in known.where("metering_points", connection_id=point.connection_id)}
    others = [known.point(name, day, as_of) for name in names]
    count = sum(p.kind == "consumption" and p.connection_id == point.connection_id for p in others if p)
    return product.multi_point_basic_eur if count >= product.multi_point_min else product.basic_eur


def _bill(known, contract, month, points, as_of, keep):
    point_id = contract.metering_point_id
    products = products_of(known, contract, points)
    if not products:
        raise Refused(f"no product {contract.product_id} in {month}")
    days = {day: Seen(known, min(as_of, years_limit(day, 3))) for day in points}
    consuming = {day: days[day] for day, point in points.items() if point.kind == "consumption"}
    days |= keep("network", contract, dso_of(known, contract), consuming)
    sums, peak_kw = use_charges(known, contract, points, as_of, lambda name, day: days[day].energy(name, day))
    basic_fees = [_basic_eur(known, products[day], point, day, as_of) for day, point in points.items()]
    sums["basic_eur"] = sum(basic_fees) / len(days_of(month))
    lines = {line: rounded(sums[line]) for line in ("basic_eur", "energy_eur", "power_eur", "tax_eur")}
    net = sum(lines.values())
    vat = rounded(net * vat_rate("network", max(points)))
    return lines | {
        "contract_id": contract.contract_id,
        "dso_id": dso_of(known, contract),
        "customer_id": contract.customer_id,
        "metering_point_id": point_id,
        "first_day": min(points),
        "last_day": max(points),
        "kwh": sum(sum(days[day].energy(point_id, day).values()) for day in points),
        "peak_kw": peak_kw,
        "net_eur": net,
        "vat_eur": vat,
        "gross_eur": net + vat,
        "complete": all(days[day].is_complete(point_id, day) for day in points),
        "days": days,
    }
