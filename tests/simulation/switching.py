"""Histories in which billed months keep changing hands, and what must hold of them whatever the road."""

from collections import Counter, defaultdict
from datetime import date
from fractions import Fraction
from random import Random

from tests.model.billing import all_bills
from tests.model.clock import DAY, HOUR, close, day_of, month_of
from tests.model.files import Row
from tests.model.known import current
from tests.model.owed import six_week_limit
from tests.model.series import energy
from tests.simulation.loads import stamp, write_load
from tests.simulation.market import SALES_PRODUCTS, SUPPLIERS, Market
from tests.simulation.reference import DSOS, all_prices, decisions, first_reference, prices, reference_change
from tests.simulation.steps import Steps
from tests.simulation.times import END, Times

TODAY = END + DAY
"""What the lake's clock is set to, since a bill is due for three years only."""
WEIGHTS = {
    **{"late_switch": 4, "cancel_contract": 2, "mend_contract": 3, "remeasure": 4, "waive": 3, "change_terms": 2},
    **{"decide": 2, "bill": 4, "correct": 3, "nightly": 2, "void": 1, "withdraw_billing": 1, "settle": 1},
}


class RecentTimes(Times):
    def __init__(self, random):
        self.random, self.periods = random, {}
        self.days = [date(2025, 8, 29), date(2025, 8, 31), date(2025, 9, 1), date(2025, 9, 3)]
        self.months, self.cutoffs = ["2025-08", "2025-09"], [END]
        self.clock = close(self.days[-1])

    def registration(self, day=None):
        self.clock += self.random.choice([1, 1, 30, 100]) * HOUR
        return self.clock - HOUR / 2


class SwitchingSteps(Steps):
    """Time only goes forward here, and each change is a load of its own."""

    @classmethod
    def of(cls, seed, folder, model, size=1):
        random = Random(seed)
        market = Market(random, RecentTimes(random), size, folder)
        buyback = Row("sales_products", product_id="buyback", kind="buyback", first_day=date(2013, 1, 1))
        plants = market.of_kind("production")
        for rows in (market.rows, market.sent):
            rows[:] = [row.but(product_id="buyback") if _sells(row, plants) else row for row in rows]
        loads = {"first": [*market.rows, *first_reference(market), buyback], "prices": all_prices(random, market.times)}
        for name, rows in (loads | decisions(market)).items():
            write_load(folder / name, rows)
        return cls(market, model)

    def history(self, count):
        yield "ingest first --name first"
        yield "ingest prices --name prices"
        for month in self.times.months:
            yield self._bill(month) + " --complete-only" * self._maybe(0.15)
        while count > 0:
            chosen = getattr(self, self.random.choices(list(WEIGHTS), list(WEIGHTS.values()))[0])()
            for step in [chosen] if isinstance(chosen, str) else chosen or ():
                count -= 1
                yield step

    def ending(self):
        """Bills what is due, and corrects."""
        self.times.clock = END
        yield "nightly"
        for month in self.times.months:
            if due := {row["contract_id"] for row in self.model.view("due_bills") if row["month"] == month}:
                # --contract refuses an id that only a voided load had.
                are_known = due <= self.model.known.named("contract_id", "portfolio_id")
                yield self._bill(month) + "".join(f" --contract {name}" for name in sorted(due) if are_known)
        yield f"correct --until {stamp(END)} --name last"
        yield self.settle()
        yield "nightly"

    def late_switch(self):
        """Another supplier or customer turns out to have had the point, and is often billed alone."""
        point, first_day = self.random.choice(self.market.of_kind("consumption")), self.times.turn()
        contract = Row("contracts", **self.market._contract(point), first_day=first_day)
        contract = contract.but(product_id=self.random.choice(SALES_PRODUCTS), registered_at=self.times.registration())
        served = current(self.model.known.where("network_contracts", metering_point_id=point))[:1]
        moved = [
            row.but(contract_id=self._name("net"), customer_id=contract.customer_id, first_day=first_day, last_day=None)
            for row in served
        ]
        yield self._load(contract, *moved * self._maybe(0.5))
        if self._maybe(0.6):
            limit = self.random.choice([f"--party {contract.supplier_id}", f"--contract {contract.contract_id}"])
            month = max(month_of(first_day), self.times.months[0])
            yield f"{self._bill(month)} {limit}{' --complete-only' * self._maybe(0.2)}"

    def cancel_contract(self):
        contract = self._billed_contract()
        again = contract.but(contract_id=self._name("again"))
        return self._load(contract.but(cancelled=True), *[again] * self._maybe(0.3))

    def mend_contract(self):
        mends = [{"supplier_id": self.random.choice(SUPPLIERS)}, {"customer_id": "eve"}, {"product_id": None}]
        mends += [{"product_id": self.random.choice(SALES_PRODUCTS)}, {"last_day": self.times.days[-1] + DAY}]
        contract = self._billed_contract()
        mend = self.random.choice(mends)
        return self._load(contract.but(**mend)) if contract.first_day <= self.times.days[-1] else None

    def remeasure(self):
        points = self.random.sample(list(self.market.kinds), len(self.market.kinds) // 2)
        at, days = self.times.registration(), self.random.sample(self.times.days, 2)
        return self._load(
            *(row for point in points for day in days for row in self.market.measurements(point, day, at))
        )

    def waive(self):
        """A waiver is lifted, or one is given for a point whose values then change, and which may be billed again."""
        if (waivers := current(self.model.known.rows["waivers"])) and self._maybe(0.2):
            yield self._load(self.random.choice(waivers).but(cancelled=True))
            return
        contract, (first, last) = self._billed_contract(), sorted(self.random.choices(self.times.days, k=2))
        point, biller = contract.metering_point_id, self.random.choice([None, None, contract.supplier_id, *DSOS])
        waiver = Row(
            "waivers", metering_point_id=point, customer_id=contract.customer_id, biller_id=biller, reason="ours"
        )
        values = [
            row for day in self.times.days for row in self.market.measurements(point, day, contract.registered_at)
        ]
        yield self._load(waiver.but(first_day=first, last_day=last), *values)
        if self._maybe(0.6):
            yield f"{self._bill(month_of(first))} --point {point}"

    def change_terms(self):
        if self._maybe(0.2):
            return self._load(*prices(self.random, self.random.sample(self.times.days, 1))) + " --replace"
        links = [
            row for _ in range(8) for row in self.market.change() if row.dataset in ("community_members", "communities")
        ]
        return self._load(*reference_change(self.market), *links[:1])

    def bill(self):
        month = self.random.choice(self.times.months)
        return self._bill(month) + self._limits(month)

    def correct(self):
        return (
            f"correct --until {stamp(self._time())} --name {self._name()}{self._only('--party', SUPPLIERS + DSOS, 0.2)}"
        )

    def settle(self):
        return f"settle --cutoff {stamp(self._time())} --name {self._name()}"

    def void(self):
        names = [load.name for load in self.model.known.loads[2:]]
        return names and f"void {self.random.choice(names)} --reason wrong"

    def withdraw_billing(self):
        """Not a month's first, so that every point stays covered."""
        billings = self.model.runs_of("billing")[len(self.times.months) :]
        return billings and f"withdraw {self.random.choice(billings[-2:]).name} --reason wrong"

    def _time(self):
        return self.times.clock

    def _bill(self, month):
        return f"bill --month {month} --as-of {stamp(self._time())} --name {self._name()}"

    def _billed_contract(self):
        """As it is now, registered anew."""
        consumers = self.market.of_kind("consumption")
        rows = [row for row in current(self.model.known.rows["contracts"]) if row.metering_point_id in consumers]
        return self.random.choice([row for row in rows if row.product_id] or rows).but(
            registered_at=self.times.registration()
        )

    def _load(self, *rows):
        name = self._name("load")
        write_load(self.market.folder / name, [row.but(load=None) for row in rows])
        return f"ingest {name} --name {name}"


def _sells(row, plants):
    return row.dataset == "contracts" and row.product_id and row.metering_point_id in plants


def days_billed_twice(bills):
    """The bills are those in force, with their `subject`. One for purchases alone has no days."""
    days = Counter(
        (row["subject"], row["metering_point_id"], row["first_day"] + offset * DAY)
        for row in bills
        if row["has_days"]
        for offset in range((row["last_day"] - row["first_day"]).days + 1)
    )
    return [key for key, count in days.items() if count > 1]


def without_a_bill(corrected, bills):
    """Picks the corrected days that lack their customer's bill in force. A DSO may correct one made elsewhere."""

    def has_its_bill(row):
        place = row["part"], row["metering_point_id"]
        spanning = [
            bill["customer_id"]
            for bill in bills
            if (bill["subject"], bill["metering_point_id"]) == place
            and bill["has_days"]
            and bill["first_day"] <= row["day"] <= bill["last_day"]
        ]
        return spanning == [row["customer_id"]] or (not spanning and row["ground"] == "old_supplier")

    return [row for row in corrected if not has_its_bill(row)]


def held_against_one_billing(documents, model, times):
    """Gives by how many half cents each account's documents miss one billing of the final data, and its roundings."""
    known, sums, roundings = model.known, Counter(), Counter()
    heirs = {row.party_id: row.successor_id for row in known.rows["successions"]}
    final = [
        row | {"recipient_id": row["customer_id"], "net_eur": -row["net_eur"], "kind": "bill"}
        for month in times.months
        for row in all_bills(known, month, END, lambda *_: True, lambda *given: given[-1]).values()
    ]
    for row in (*documents, *final):
        account = row["metering_point_id"], heirs.get(row["recipient_id"], row["recipient_id"]), row["subject"]
        sums[account] += row["net_eur"]
        roundings[account] += {"bill": 5, "cancellation": -5, "correction": 1}[row["kind"]]
    apart = _not_comparable(model, times)
    return {
        account: (abs(total) / Fraction(1, 200), roundings[account])
        for account, total in sums.items()
        if account[2] != "settlement" and account[0] not in apart[account[2]]
    }


def _not_comparable(model, times):
    """By subject, the points that a portfolio, a limit, a waiver or a minimum has reached."""
    known, apart = model.known, defaultdict(set)
    members = {row.contract_id for row in known.rows["portfolio_members"]}
    apart["energy"] = {None} | {row.metering_point_id for row in known.rows["contracts"] if row.contract_id in members}
    for part in ("energy", "network"):
        apart[part] |= {row.metering_point_id for row in current(known.rows["waivers"])}
    for row in model.view("customer_corrections"):
        if row["status"] == "below_minimum" or row["ground"] != "current":
            apart[row["part"]].add(row["metering_point_id"])
    for point in known.named("metering_point_id"):
        for day in times.days:
            if energy(known, point, day, six_week_limit(known, point, day, END)) != energy(known, point, day, END):
                apart["energy"].add(point)
    return apart


def corrected_days(model):
    """The days on which the model's corrections leave any energy posted."""
    kwh = Counter()
    for run in model.runs_of("correction"):
        for key, entry in run.entries.items():
            kwh.update({(key, start): own for start, own in entry.kwh.items()})
    return [key._asdict() | {"day": day_of(start)} for (key, start), own in kwh.items() if own]
