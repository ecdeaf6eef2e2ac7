"""A small market in which everything goes wrong: its master data and measurements, and later changes to them."""

from fractions import Fraction

from tests.model.clock import HOUR, midnight, quarters
from tests.model.files import Row
from tests.simulation.times import LONG_AGO

AREAS = ["north", "south", "isle"]
SUPPLIERS = ["aalto", "boreas", "calluna"]
SALES_PRODUCTS = ["spot", "hourly", "fixed"]


class Market:
    def __init__(self, random, times, size, folder):
        self.random, self.times = random, times
        self.folder = folder
        """Where its loads are written."""
        self.rows = []
        """Those that it starts with, all of them on time."""
        self.sent = []
        """Every row of master data so far, for later ones to repeat and cancel."""
        self.kinds, self.communities = {}, {}
        for area in AREAS:
            self._anchor(area)
        for n in range(size):
            self._homes(n)
            self._community(n)

    def maybe(self, chance):
        return self.random.random() < chance

    def of_kind(self, kind):
        return [name for name in self.kinds if self.kinds[name] == kind]

    def change(self):
        """A few rows about one thing."""
        makers = [self._remeasured] * 5 + [self._new_contract] * 3 + [self._resent] * 6 + [self._balance_supplier]
        rows = self.random.choice([*makers, self._new_member])()
        self.sent += [row for row in rows if row.dataset != "measurements"]
        return rows

    def measurements(self, name, day, registered_at):
        hours = quarters(day)[::4]
        if not self.maybe(0.15):  # the same few hours on all points, so that they meet in netting
            hours = self.random.sample([hours[0], hours[3], hours[4], hours[7], hours[-2], hours[-1]], 3)
        resolutions = self.random.choice([["PT1H"], ["PT1H"], ["PT15M"], ["PT1H", "PT15M"]])
        whole, faulty = len(hours) > 3 and resolutions != ["PT1H", "PT15M"], self.maybe(0.4)
        starts = [(hour, "PT1H") for hour in hours if "PT1H" in resolutions]
        if "PT15M" in resolutions:
            starts += [(hour + n * HOUR / 4, "PT15M") for hour in hours for n in range(4) if whole or self.maybe(0.5)]
        rows = []
        for start, resolution in starts:
            quality = self.random.choice([None, "ok", "corrected", "estimated"] + ["uncertain", "missing"] * faulty)
            most = self.random.choice([1, 8, 10**6, 10**8, 10**8, 10**9])
            kwh = None if quality == "missing" else Fraction(self.random.randrange(most), 10**6)
            row = Row("measurements", metering_point_id=name, start=start, resolution=resolution, kwh=kwh)
            rows.append(row.but(quality=quality, registered_at=registered_at))
        return rows

    def _start(self, dataset, **columns):
        row = Row(dataset, **{"first_day": LONG_AGO, "registered_at": midnight(LONG_AGO)} | columns)
        self.rows.append(row)
        self.sent.append(row)

    def _anchor(self, area):
        """A point that nothing happens to. Without one, an area looks stamped with its time of export."""
        name, day = f"anchor-{area}", self.times.days[0]
        self._start("metering_points", metering_point_id=name, grid_area_id=area, kind="consumption")
        self._start("contracts", **self._contract(name))
        self.rows += self.measurements(name, day, self.times.on_time(day))
        self.sent.clear()

    def _point(self, name, kind, **columns):
        self.kinds[name] = kind
        area = self.random.choice(AREAS)
        if self.maybe(0.95):
            self._start("metering_points", metering_point_id=name, grid_area_id=area, kind=kind, **columns)
        if self.maybe(0.9):
            self._start("contracts", **self._contract(name))
        if self.maybe(0.4):
            first, last = sorted([self.times.turn(), self.times.turn()])
            self._start(
                "contracts", **self._contract(name), first_day=first, last_day=last if self.maybe(0.5) else None
            )
        for day in self.times.days:
            if self.maybe(0.8):
                self.rows += self.measurements(name, day, self.times.on_time(day))

    def _plant(self, name, meter, sizes, **columns):
        kva = self.random.choice(sizes)
        self._point(name, "production", paired_point_id=meter, plant_kva=kva and Fraction(kva), **columns)

    def _homes(self, n):
        self._point(f"home-{n}", "consumption", method=self.random.choice([None, "load_profile"]))
        self._point(f"shop-{n}", "consumption", high_voltage=self.maybe(0.2))
        self._point(f"border-{n}", "exchange", from_grid_area_id=self.random.choice([None, *AREAS]))
        self._point(f"solar-{n}", "consumption")
        for plant in ("roof", "barn")[: self.random.randint(1, 2)]:
            self._plant(f"solar-{n}-{plant}", f"solar-{n}", [None, "8", "100", "100.001"])

    def _community(self, n):
        name = f"yard-{n}"
        house, plant, second, *flats = [f"{name}-{part}" for part in ("house", "pv", "b-pv", "a", "b", "c")]
        self.communities[name] = [house, plant, second, *flats]
        for flat in (house, *flats):
            self._point(flat, "consumption", connection_id=name, disconnected=self.maybe(0.15))
        self._plant(plant, house, [None, "30", "150", "900"], connection_id=name)
        self._plant(second, flats[1], ["5", "99.999", "100", "120"])
        self._start("communities", community_id=name, model=self.random.choice(["SMA", "SMB"]), surplus_point_id=plant)
        shares = {plant: None} | dict(zip(flats, map(Fraction, ("50", "33.33", "16.67")), strict=True))
        for member, share in (shares | ({second: None} if self.maybe(0.4) else {})).items():
            if member == plant or self.maybe(0.85):
                self._start("community_members", community_id=name, metering_point_id=member, share_pct=share)

    def _contract(self, name):
        customer = self.random.choice(["ann", "ann", "ann", "bob", "ltd"])
        return {
            "contract_id": f"{name}/{self.random.randrange(10**9)}",
            "metering_point_id": name,
            "supplier_id": self.random.choice([SUPPLIERS[len(name) % 3]] * 3 + SUPPLIERS),
            "customer_id": customer,
            "customer_kind": "business" if customer == "ltd" else None,
            "product_id": self.random.choice([*SALES_PRODUCTS * 3, None]),
        }

    def _any_point(self):
        return self.random.choice(list(self.kinds))

    def _late(self, dataset, **columns):
        return [Row(dataset, **columns, **self.times.period(), registered_at=self.times.registration())]

    def _remeasured(self):
        name, days = self._any_point(), self.random.sample(self.times.days, self.random.randint(1, 3))
        return [row for day in days for row in self.measurements(name, day, self.times.registration(day))]

    def _new_contract(self):
        return self._late("contracts", **self._contract(self._any_point()))

    def _balance_supplier(self):
        supplier = self.random.choice([None, *SUPPLIERS])
        return self._late("balance_suppliers", metering_point_id=self._any_point(), supplier_id=supplier)

    def _new_member(self):
        """Often one too many: the shares overflow, or it is in another community or on another connection."""
        name = self.random.choice(list(self.communities))
        member = self.random.choice([self._any_point(), *self.communities[name], "no-such-point"])
        share = Fraction(self.random.choice(["0", "0.01", "12.5"])) if self.kinds.get(member) == "consumption" else None
        return self._late("community_members", community_id=name, metering_point_id=member, share_pct=share)

    def _resent(self):
        """An earlier row again: cancelled, revived, ended, begun on another day, changed, or just the same."""
        row = self.random.choice(self.sent)
        edits = [{"cancelled": True}, {}, {"last_day": max(row.first_day, self.times.turn())}, self.times.period()]
        edit = self.random.choice(edits if self.maybe(0.5) else self._edits(row))
        if self.maybe(0.2):
            edit |= self.times.period()
        return [row.but(**{"cancelled": None, "registered_at": self.times.registration()} | edit)]

    def _edits(self, row):
        choice = self.random.choice
        if row.dataset == "metering_points":
            return [
                {"annual_kwh": self.random.randrange(9000)},
                {"grid_area_id": choice(AREAS)},
                {"kind": choice(["consumption", "production", "exchange"])},
                {"high_voltage": not row.high_voltage},
                {"method": choice([None, "load_profile"])},
                {"disconnected": not row.disconnected},
                {"connection_id": choice([None, *self.communities])},
                {"plant_kva": choice([None, 100, 101, 1000])},
                {"paired_point_id": choice([None, *(p for p in self.kinds if p != row.metering_point_id)])},
            ]
        if row.dataset == "contracts":
            return [{"supplier_id": choice(SUPPLIERS)}, {"customer_id": "eve"}, {"product_id": choice(SALES_PRODUCTS)}]
        if row.dataset == "communities":
            return [{"model": choice(["SMA", "SMB"])}, {"surplus_point_id": choice(self.communities[row.community_id])}]
        if row.dataset == "community_members" and row.share_pct is not None:
            return [{"share_pct": Fraction(choice(["0", "10", "16.68", "100"]))}]
        return [{"supplier_id": choice([None, *SUPPLIERS])} if row.dataset == "balance_suppliers" else {}]
