"""Section 5: energy bills."""

from collections import Counter
from fractions import Fraction
from typing import NamedTuple

from tests.model.clock import days_from, days_of, month_of, quarters, years_limit
from tests.model.files import Refused, Row
from tests.model.known import current, precedence
from tests.model.money import eur, rounded, vat_rate
from tests.model.owed import six_week_limit
from tests.model.series import ABSENT, energy, series

LINES = ("energy_eur", "margin_eur", "balance_fee_eur", "purchases_eur", "monthly_fee_eur")


def billed_as_of(known, point_id, day, as_of):
    return min(six_week_limit(known, point_id, day, as_of), years_limit(day, 3))


class Seen(NamedTuple):
    """The loads and the time that a bill takes a day's series from."""

    known: object
    at: object

    def energy(self, point_id, day):
        return energy(self.known, point_id, day, self.at)

    def is_complete(self, point_id, day):
        values = series(self.known, point_id, day, self.at)
        return all(values.get(start, ABSENT)[1] not in ("missing", "uncertain") for start in quarters(day))


def energy_lines(known, product, kwh):
    """What a product charges for some quarters' energy, unrounded."""
    by_hour = product.pricing_period == "PT1H"
    return {
        "energy_eur": sum(
            used * (eur(product.price_c_kwh) if product.kind == "fixed" else known.spot_eur_kwh(start, by_hour))
            for start, used in kwh.items()
        ),
        "margin_eur": sum(kwh.values()) * eur(product.margin_c_kwh),
        "balance_fee_eur": sum(kwh.values()) * eur(product.balance_fee_c_kwh),
    }


def energy_bills(known, month, as_of, covered, keep):
    """`keep` takes a part, a contract, its sender and its days, and gives the days with their earlier series kept."""
    contracts = {row.contract_id: row for row in current(known.rows["contracts"], as_of)}
    days = {
        name: keep("energy", contract, contract.supplier_id, days_of_contract(known, contract, month, as_of))
        for name, contract in contracts.items()
        if contract.product_id
    }
    purchases = [row for row in current(known.rows["purchases"]) if _falls_in(row, month)]
    weights = {
        portfolio: _member_kwh(known, portfolio, contracts, days)
        for portfolio in {row.portfolio_id for row in purchases} - {None}
    }

    def bought(**by):
        theirs = [row for row in purchases if by.items() <= vars(row).items()]
        return rounded(sum(_purchase_eur(known, row, month) for row in theirs))

    for name in days:
        contract = contracts[name]
        buys = any(row.contract_id == name for row in purchases) and _ever_consumes(known, contract, as_of)
        if (days[name] or buys) and covered(contract.supplier_id, contract.metering_point_id, name):
            shares = [shared(bought(portfolio_id=p), kwh)[name] for p, kwh in weights.items() if name in kwh]
            yield _bill(known, contract, month, days[name], bought(contract_id=name) + sum(shares))
    for portfolio, kwh in weights.items():
        members = [row for row in current(known.rows["portfolio_members"]) if row.portfolio_id == portfolio]
        members = sorted(members, key=lambda row: (row.first_day, precedence(row), row.contract_id))
        suppliers = [None, *(contracts[row.contract_id].supplier_id for row in members if row.contract_id in contracts)]
        if not kwh and covered(suppliers[-1], None, portfolio):
            own = Row("contracts", contract_id=portfolio, supplier_id=suppliers[-1], customer_kind="business")
            yield _bill(known, own.but(customer_id=portfolio), month, {}, bought(portfolio_id=portfolio))


def production_bills(known, month, as_of, covered, _keep):
    for contract in current(known.rows["contracts"], as_of):
        days = days_of_contract(known, contract, month, as_of, "production") if contract.product_id else {}
        products = {day: known.on("sales_products", day, product_id=contract.product_id) for day in days}
        days = {day: at for day, at in days.items() if products[day] and products[day].kind == "buyback"}
        if days and covered(contract.supplier_id, contract.metering_point_id, contract.contract_id):
            bill = _bill(known, contract, month, days, 0) | {"balance_fee_eur": 0}
            net = bill["margin_eur"] + bill["monthly_fee_eur"] - bill["energy_eur"]
            taxed = net if contract.customer_kind == "business" else bill["monthly_fee_eur"]
            vat = rounded(taxed * vat_rate("energy", days_of(month)[0]))
            yield bill | {"energy_eur": -bill["energy_eur"], "net_eur": net, "vat_eur": vat, "gross_eur": net + vat}


def shared(amount, weights):
    """Whole cents, by largest remainder."""
    exact = {name: abs(amount) * 100 * weight / sum(weights.values()) for name, weight in weights.items()}
    cents = {name: int(share) for name, share in exact.items()}
    by_remainder = sorted(exact, key=lambda name: (cents[name] - exact[name], name))
    for name in by_remainder[: int(abs(amount) * 100) - sum(cents.values())]:
        cents[name] += 1
    return {name: eur(-share if amount < 0 else share) for name, share in cents.items()}


def days_of_contract(known, contract, month, as_of, kind="consumption"):
    """The contract's days on a point of the kind, each with the loads and the time that its series is as of."""
    point_id = contract.metering_point_id
    return {
        day: Seen(known, billed_as_of(known, point_id, day, as_of))
        for day in days_of(month)
        if known.contract(point_id, day, as_of) is contract
        and (point := known.point(point_id, day, as_of))
        and point.kind == kind
    }


def _ever_consumes(known, contract, as_of):
    periods = current(known.where("metering_points", metering_point_id=contract.metering_point_id), as_of)
    return any(period.kind == "consumption" for period in periods)


def _member_kwh(known, portfolio, contracts, days):
    kwh = Counter()
    for name in days:
        for day, seen in days[name].items():
            if known.on("portfolio_members", day, portfolio_id=portfolio, contract_id=name):
                kwh[name] += sum(seen.energy(contracts[name].metering_point_id, day).values())
    return +kwh


def _unwound_kw(purchase, day):
    if not purchase.unwound_from or day < purchase.unwound_from:
        return 0
    return purchase.kw if purchase.unwound_kw is None else purchase.unwound_kw


def _delivered_kw(purchase, month):
    days = [day for day in days_of(month) if purchase.first_day <= day <= purchase.last_day]
    return {day: kw for day in days if (kw := purchase.kw - _unwound_kw(purchase, day))}


def _is_unwound_in(purchase, month):
    return purchase.unwound_from and month_of(purchase.unwound_from) == month


def _falls_in(purchase, month):
    return _delivered_kw(purchase, month) or _is_unwound_in(purchase, month)


def _purchase_eur(known, purchase, month):
    price = eur(purchase.price_c_kwh)
    amount = sum(
        kw / 4 * sum(price - known.spot_eur_kwh(start) for start in quarters(day))
        for day, kw in _delivered_kw(purchase, month).items()
    )
    if _is_unwound_in(purchase, month):
        days = days_from(purchase.first_day, purchase.last_day)
        remaining_kwh = sum(_unwound_kw(purchase, day) * Fraction(len(quarters(day)), 4) for day in days)
        amount += remaining_kwh * (price - eur(purchase.unwind_price_c_kwh)) + (purchase.unwind_fee_eur or 0)
    return amount


def _bill(known, contract, month, days, purchases_eur):
    point_id = contract.metering_point_id
    sums, kwh, complete = Counter(purchases_eur=purchases_eur), 0, True
    for day, seen in days.items():
        product = known.on("sales_products", day, product_id=contract.product_id)
        if not product:
            raise Refused(f"no product {contract.product_id} on {day}")
        used = seen.energy(point_id, day)
        sums.update(energy_lines(known, product, used))
        sums["monthly_fee_eur"] += Fraction(product.monthly_fee_eur or 0) / len(days_of(month))
        kwh += sum(used.values())
        complete &= seen.is_complete(point_id, day)
    lines = {line: rounded(sums[line]) for line in LINES}
    net = sum(lines.values())
    vat = (
        0 if net < 0 and contract.customer_kind != "business" else rounded(net * vat_rate("energy", days_of(month)[0]))
    )
    return lines | {
        "contract_id": contract.contract_id,
        "supplier_id": contract.supplier_id,
        "customer_id": contract.customer_id,
        "metering_point_id": point_id,
        "first_day": min(days or days_of(month)),
        "last_day": max(days or days_of(month)),
        "kwh": kwh,
        "net_eur": net,
        "vat_eur": vat,
        "gross_eur": net + vat,
        "average_c_kwh": rounded((net - lines["monthly_fee_eur"]) * 100 / kwh, 3) if kwh else None,
        "complete": complete,
        "days": days,
    }
