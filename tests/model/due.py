"""Section 7: what is due to and from customers at some time."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from tests.model.billing import takes_in
from tests.model.clock import close, days_of, month_of, years_limit
from tests.model.energy_bills import billed_as_of, energy_lines
from tests.model.files import Row
from tests.model.known import Known, current
from tests.model.ledger import Entry
from tests.model.money import vat_rate
from tests.model.network_bills import contract_days, dso_of, products_of, use_charges
from tests.model.owed import on_load_profile, six_week_limit
from tests.model.series import energy, minus, point_days

AT_CLOSE = "counts as billed at each day's close"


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
        monthly = defaultdict(Entry)
        for point_id, day in days:
            for key, kwh, product in self._energy(point_id, day):
                if kwh and product and wanted(key):
                    amount = sum(energy_lines(self.known, product, kwh).values())
                    monthly[key, month_of(day)].add(kwh, {vat_rate("energy", day): amount})
        for contract in current(self.known.rows["network_contracts"]):
            for month in (month for point_id, month in months if point_id == contract.metering_point_id):
                for key, kwh, amount in self._network(contract, month):
                    if wanted(key):
                        monthly[key, month].add(kwh, {vat_rate("network", days_of(month)[0]): amount})
        entries = defaultdict(Entry)
        for (key, _), due in monthly.items():
            if key.ground != "over_three_years" or due.eur.total() < 0:
                entries[key].add(due.kwh, due.eur)
        return entries

    def _billing(self, month, part, party, contract):
        """The month's newest, AT_CLOSE, or None while the month waits."""
        ids = party, contract.metering_point_id, contract.contract_id
        billings = [billing for billing in self.billings if billing.month == month and takes_in(billing, *ids)]
        billings = [billing for billing in billings if (part, contract.contract_id) not in billing.left_out]
        if billings:
            return billings[-1]
        for seen, until in [(self.billings, self.until), *((run.billings, run.cutoff) for run in self.earlier)]:
            billed_earlier = any(billing.month < month and takes_in(billing, *ids) for billing in seen)
            if close(days_of(month)[-1]) <= until and not billed_earlier:
                return AT_CLOSE
        return None

    def _v(self, point_id, day, b, x):
        return energy(self.known, point_id, day, max(b, min(x, self.until)))

    def _energy(self, point_id, day):
        known = self.known
        point, contract = known.point(point_id, day, self.until), known.contract(point_id, day, self.until)
        if not point or point.kind != "consumption" or not contract:
            return
        billing = self._billing(month_of(day), "energy", contract.supplier_id, contract)
        if not billing:
            return
        seen = known if billing is AT_CLOSE else billing.known
        b = close(day) if billing is AT_CLOSE else billed_as_of(seen, point_id, day, billing.cutoff)
        v0, v = energy(seen, point_id, day, b), partial(self._v, point_id, day, b)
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

    def _network(self, contract, month):
        known, point_id = self.known, contract.metering_point_id
        points = contract_days(known, contract, month, self.until)
        points = {day: point for day, point in points.items() if point.kind == "consumption"}
        billing = self._billing(month, "network", dso_of(known, contract), contract)
        if not billing or not products_of(known, contract, points):
            return
        seen = known if billing is AT_CLOSE else billing.known
        b = {day: close(day) if billing is AT_CLOSE else min(billing.cutoff, years_limit(day, 3)) for day in points}

        def v0(name, day):
            return energy(seen, name, day, b[day])

        def v(years):
            return lambda name, day: self._v(name, day, b[day], years_limit(day, years))

        for ground, new, old in (("current", v(3), v0), ("over_three_years", v(10), v(3))):
            if ground == "current" or contract.customer_kind != "business":
                kwh = {q: d for day in points for q, d in minus(new(point_id, day), old(point_id, day)).items()}
                now, before = (use_charges(known, contract, points, self.until, each)[0].total() for each in (new, old))
                area = points[max(points)].grid_area_id
                yield Key(point_id, contract.customer_id, "network", ground, None, area), kwh, now - before
