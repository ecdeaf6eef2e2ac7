"""Section 7: what is due to and from customers at some time."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from tests.model.billing import as_billed, bills_in_force, reaches, seen_by, sender_of, spans, takes_in
from tests.model.clock import close, day_of, days_of, month_of, years_limit
from tests.model.energy_bills import Seen, energy_lines
from tests.model.files import Row
from tests.model.known import Known, current
from tests.model.ledger import Entry
from tests.model.money import vat_rate
from tests.model.network_bills import contract_days, dso_of, products_of, use_charges
from tests.model.owed import on_load_profile, six_week_limit
from tests.model.series import energy, minus, point_days


class Key(NamedTuple):
    metering_point_id: str
    customer_id: str
    part: str
    ground: str
    supplier_id: str | None
    grid_area_id: str | None
    """The biller is either of the last two."""


@dataclass
class Due:
    known: Known
    billings: list
    earlier: list
    until: object

    def entries(self, wanted):
        """Only those whose key is wanted are priced."""
        days = sorted({pair for seen in (self, *self.billings) for pair in point_days(seen.known)})
        months = {(point_id, month_of(day)) for point_id, day in days}
        contracts = current(self.known.rows["network_contracts"])
        served = [(one, month) for one in contracts for point_id, month in months if point_id == one.metering_point_id]
        changes = [
            (key, day, kwh, product) for point_id, day in days for key, kwh, product in self._energy(point_id, day)
        ]
        unwaived = [(key, kwh) for key, _, kwh, _ in changes]
        if self.known.rows["waivers"]:
            unwaived += [(key, kwh) for one in served for key, kwh, _ in self._network(*one, lambda *_: False)]
        sums = Counter()
        for key, start, kwh in ((key, *item) for key, own in unwaived for item in own.items()):
            sums.update(dict.fromkeys(self._waivers(key, day_of(start)), kwh))

        def is_waived(key, day):
            return any(sums[waiver] >= 0 for waiver in self._waivers(key, day))

        monthly = defaultdict(Entry)
        for key, day, kwh, product in changes:
            if kwh and product and wanted(key) and not is_waived(key, day):
                amount = sum(energy_lines(self.known, product, kwh).values())
                monthly[key, month_of(day)].add(kwh, {vat_rate("energy", day): amount})
        for contract, month in served:
            for key, kwh, amount in self._network(contract, month, is_waived):
                if wanted(key):
                    monthly[key, month].add(kwh, {vat_rate("network", days_of(month)[0]): amount})
        entries = defaultdict(Entry)
        for (key, _), due in monthly.items():
            if key.ground != "over_three_years" or due.eur.total() < 0:
                entries[key].add(due.kwh, due.eur)
        return entries

    def _waivers(self, key, day):
        """Each is judged for energy and for the network apart."""
        known, today = self.known, day_of(self.until)
        billers = {known.biller(key, today), *([] if key.supplier_id else [known.dso(key.grid_area_id, day)])}
        return [(row, key.part) for row in known.waivers(key.metering_point_id, key.customer_id, day, billers, today)]

    @cached_property
    def _in_force(self):
        bills = defaultdict(list)
        for bill in bills_in_force(self.billings):
            bills[bill["subject"], bill["metering_point_id"]].append(bill)
        return bills

    def _billed(self, day, part, party, contract):
        """What the day was billed by, or None while it waits."""
        month, point_id = month_of(day), contract.metering_point_id
        ids = party, point_id, contract.contract_id
        if bills := [bill for bill in self._in_force[part, point_id] if spans(bill, day)]:
            own = party, contract.contract_id, contract.customer_id
            is_own = all((sender_of(bill), bill["contract_id"], bill["customer_id"]) == own for bill in bills)
            return seen_by(bills[-1], day) if is_own else None
        of_month = [billing for billing in self.billings if billing.month == month]
        left_out = [billing for billing in of_month if (part, contract.contract_id) in billing.left_out]
        billings = [billing for billing in of_month if reaches(billing, part, *ids) and billing not in left_out]
        if contract.product_id and (billings or left_out):
            return None
        if billings:
            return as_billed(billings[-1], part, point_id, day)
        for seen, until in [(self.billings, self.until), *((run.billings, run.cutoff) for run in self.earlier)]:
            billed_earlier = any(billing.month < month and takes_in(billing, *ids) for billing in seen)
            if close(days_of(month)[-1]) <= until and not billed_earlier:
                return Seen(self.known, close(day))
        return None

    def _v(self, point_id, day, b, x):
        return energy(self.known, point_id, day, max(b, min(x, self.until)))

    def _energy(self, point_id, day):
        known = self.known
        point, contract = known.point(point_id, day, self.until), known.contract(point_id, day, self.until)
        if not point or point.kind != "consumption" or not contract:
            return
        if not (billed := self._billed(day, "energy", contract.supplier_id, contract)):
            return
        v0, v = billed.energy(point_id, day), partial(self._v, point_id, day, billed.at)
        three_years = years_limit(day, 3)
        suppliers = v(min(six_week_limit(known, point_id, day, self.until), three_years))
        if on_load_profile(point, day):
            suppliers = v0
        key = partial(Key, point_id, contract.customer_id, "energy")
        own = known.on("sales_products", day, product_id=contract.product_id)
        public = self._dso_product(point, day)
        yield key("current", contract.supplier_id, None), minus(suppliers, v0), own
        yield key("old_supplier", None, point.grid_area_id), minus(v(three_years), suppliers), public
        if contract.customer_kind != "business":
            older = minus(v(years_limit(day, 10)), v(three_years))
            yield key("over_three_years", None, point.grid_area_id), older, public

    def _dso_product(self, point, day):
        shown = self.known.on("customer_prices", day, metering_point_id=point.metering_point_id)
        if shown and shown.price_c_kwh is not None:
            return Row("sales_products", kind="fixed", price_c_kwh=shown.price_c_kwh)
        area = self.known.on("grid_areas", day, grid_area_id=point.grid_area_id)
        product_id = shown.product_id if shown else area and area.public_product_id
        return self.known.on("sales_products", day, product_id=product_id)

    def _network(self, contract, month, is_waived):
        known, point_id = self.known, contract.metering_point_id
        points = contract_days(known, contract, month, self.until)
        points = {day: point for day, point in points.items() if point.kind == "consumption"}
        billed = {day: self._billed(day, "network", dso_of(known, contract), contract) for day in points}
        if not all(billed.values()) or not products_of(known, contract, points):
            return
        key = partial(
            Key,
            point_id,
            contract.customer_id,
            "network",
            supplier_id=None,
            grid_area_id=points[max(points)].grid_area_id,
        )
        waived = {day for day in points if is_waived(key("current"), day)}

        def v0(name, day):
            return billed[day].energy(name, day)

        def v(years):
            return lambda name, day: (
                v0(name, day) if day in waived else self._v(name, day, billed[day].at, years_limit(day, years))
            )

        for ground, new, old in (("current", v(3), v0), ("over_three_years", v(10), v(3))):
            if ground == "current" or contract.customer_kind != "business":
                kwh = {q: d for day in points for q, d in minus(new(point_id, day), old(point_id, day)).items()}
                now, before = (use_charges(known, contract, points, self.until, each)[0].total() for each in (new, old))
                yield key(ground), kwh, now - before
