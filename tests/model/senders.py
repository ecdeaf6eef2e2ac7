"""Section 9: what a party's load may hold, judged by the lake before it and after it."""

from datetime import date, timedelta

from tests.model.clock import DOOM, close, day_of, days_of
from tests.model.known import Known, current

OF_A_DSO = ("measurements", "metering_points", "communities", "community_members", "network_contracts")
OF_A_DSO += ("customer_prices", "network_products", "parties")
OF_A_SUPPLIER = ("contracts", "sales_products", "purchases", "portfolio_members", "forecasts", "parties")


class PartysLoad:
    def __init__(self, party, before, load, now):
        self.before, self.load, self.after, self.now = before, load, Known([*before.loads, load]), now
        self.today = day_of(now)
        self.own = before.with_predecessors([party], self.today)
        self.areas = {area for area in before.named("grid_area_id") if before.dso(area, self.today) in self.own}
        self.datasets = OF_A_DSO * bool(self.own & before.named("dso_id"))
        self.datasets += OF_A_SUPPLIER * bool(self.own & before.named("supplier_id"))
        periods = [row for rows in self.after.rows.values() for row in rows if row.first_day]
        self.days = {row.first_day for row in periods} | {
            row.last_day + timedelta(1) for row in periods if row.last_day
        }

    def faults(self):
        yield from (f"it holds {row}" for row in self.load.rows if not self.may_hold(row))
        for point in self.after.named("metering_point_id"):
            for day in self.days:
                old, new = (known.point(point, day, DOOM) for known in (self.before, self.after))
                if old is not new and {row.grid_area_id for row in (old, new) if row} - self.areas:
                    yield f"it changes {point} on {day} in another's area"
                old, new = (self._supplier(known, point, day) for known in (self.before, self.after))
                if old != new and close(day) <= self.now:
                    yield f"it changes who supplies {point} on {day}"

    def may_hold(self, row):
        if row.dataset not in self.datasets:
            return False
        if row.dataset == "measurements":
            return self._may_measure(row.metering_point_id, day_of(row.start))
        old = [one for one in current(self.before.rows[row.dataset]) if one.key() == row.key()]
        return all(self._is_own(one) for one in old + [row] * (not row.cancelled)) and (
            row.dataset != "parties" or self._may_describe(row.party_id, old)
        )

    def _may_measure(self, point, day):
        periods = current(self.before.where("metering_points", metering_point_id=point))
        on_the_day = self.before.point(point, day, DOOM)
        return not periods or any(row.grid_area_id in self.areas for row in ([on_the_day] if on_the_day else periods))

    def _is_own(self, row):
        match row.dataset:
            case "metering_points":
                return row.grid_area_id in self.areas and not self._is_anothers(row.paired_point_id, row)
            case "communities" | "community_members" | "network_contracts" | "customer_prices":
                point = row.metering_point_id or row.surplus_point_id
                is_known = self.after.where("metering_points", metering_point_id=point)
                return is_known and not self._is_anothers(point, row)
            case "network_products":
                return {one.dso_id for one in self._product(row)} - {None} <= self.own
            case "contracts":
                return row.supplier_id in self.own
            case "sales_products":
                owners = {one.supplier_id for one in self._product(row)} - {None}
                was_shared = any(
                    one.supplier_id is None
                    for one in current(self.before.rows[row.dataset])
                    if one.product_id == row.product_id
                )
                return owners and owners <= self.own and not was_shared
            case "purchases" | "portfolio_members":
                members = current(self.after.where("portfolio_members", portfolio_id=row.portfolio_id))
                ids = {one.contract_id for one in (row, *members)} - {None}
                sales = [
                    [one for one in self.after.where("contracts", contract_id=name) if not one.cancelled]
                    for name in ids
                ]
                return all(versions and versions[-1].supplier_id in self.own for versions in sales)
            case "forecasts":
                return any(
                    self._supplier(self.after, row.metering_point_id, day) in self.own for day in days_of(row.month)
                )
        return True

    def _product(self, row):
        return self.after.where(row.dataset, product_id=row.product_id)

    def _is_anothers(self, point, row):
        days = (day for day in self.days if row.first_day <= day <= (row.last_day or date.max))
        return any((its := self.after.point(point, day, DOOM)) and its.grid_area_id not in self.areas for day in days)

    def _may_describe(self, customer, old):
        if customer in self.before.named("dso_id", "supplier_id", "brp_id"):
            return False
        if not old or old[0].sent_by in self.own:
            return True
        tariffs = {row.product_id for row in self.after.rows["network_products"] if row.dso_id in self.own}
        kinds = "contracts", "network_contracts"
        return any(
            (own := known.on(kind, self.today, metering_point_id=point))
            and own.customer_id == customer
            and (own.supplier_id in self.own or own.product_id in tariffs)
            and any(
                row.sent_by not in self.own
                for other in kinds
                for row in self.after.where(other, metering_point_id=point, customer_id=customer)
            )
            for known in (self.before, self.after)
            for kind in kinds
            for point in self.after.named("metering_point_id")
        )

    @staticmethod
    def _supplier(known, point, day):
        return getattr(known.contract(point, day, DOOM), "supplier_id", None)
