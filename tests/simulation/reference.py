"""A made-up market's prices, parties, products and purchases."""

from fractions import Fraction
from random import Random

from tests.model.clock import DAY, days_of, midnight, quarters
from tests.model.files import Row
from tests.simulation.market import AREAS, SALES_PRODUCTS, SUPPLIERS
from tests.simulation.times import LONG_AGO

DSOS = ["dso-1", "dso-2"]
TARIFFS = {"general": "dso-1", "night": "dso-1", "power": "dso-2", "season": "dso-2"}


def number(random, least, most, places):
    return Fraction(random.randint(least * 10**places, most * 10**places), 10**places)


def prices(random, days, by_quarter=()):
    return [
        Row("prices", start=start, resolution=resolution, eur_per_mwh=number(random, -80, 400, 2))
        for day in days
        for step, resolution in [(1, "PT15M") if day in by_quarter else (4, "PT1H")]
        for start in quarters(day)[::step]
    ]


def all_prices(random, times):
    return prices(random, [day for month in times.months for day in days_of(month)], random.sample(times.days, 2))


def first_reference(market):
    random, ever = market.random, {"first_day": LONG_AGO}
    rows = [_area(random, area, ever) for area in AREAS]
    rows += [_responsibility(random, ever) for _ in range(6)]
    rows += [_sales_product(random, name, ever) for name in SALES_PRODUCTS]
    rows += [_tariff(random, name, ever) for name in TARIFFS]
    rows += [Row("parties", party_id=name, name=name, min_credit_eur=5, min_charge_eur=20) for name in SUPPLIERS[:2]]
    rows += [_network_contract(market, name, ever) for name in market.kinds if market.maybe(0.7)]
    return rows + [row for _ in range(12 * len(market.communities)) for row in reference_change(market)]


def reference_change(market):
    random, times = market.random, market.times
    onwards = {"first_day": times.turn()}
    point = random.choice(list(market.kinds))
    shown = random.choice([{"price_c_kwh": number(random, 0, 20, 4)}, {"product_id": random.choice(SALES_PRODUCTS)}])
    choices = [
        [_area(random, random.choice(AREAS), {"first_day": times.turn() + random.choice([0, 300]) * DAY})],
        [_responsibility(random, times.period())],
        [_sales_product(random, random.choice(SALES_PRODUCTS), onwards)],
        [_tariff(random, random.choice(list(TARIFFS)), onwards)],
        [_network_contract(market, point, times.period())],
        [Row("customer_prices", metering_point_id=point, **shown, **times.period())],
        [_purchase(market, contract_id=_billable_contract(market))],
        _portfolio(market),
        [_network_contract(market, point, {"first_day": LONG_AGO}).but(cancelled=True)],
        [Row("customer_prices", metering_point_id=point, product_id="never-loaded", **times.period())],
    ]
    return random.choice(choices)


def _area(random, area, period):
    dso, product = random.choice(DSOS), random.choice([*SALES_PRODUCTS * 2, None])
    return Row("grid_areas", grid_area_id=area, dso_id=dso, public_product_id=product, **period)


def _responsibility(random, period):
    supplier, area, brp = random.choice(SUPPLIERS), random.choice(AREAS), random.choice(["brp-x", "brp-y"])
    return Row("balance_responsibility", supplier_id=supplier, grid_area_id=area, brp_id=brp, **period)


def _sales_product(random, name, period):
    return Row(
        "sales_products",
        product_id=name,
        kind="fixed" if name == "fixed" else "spot",
        pricing_period="PT1H" if name == "hourly" else None,
        price_c_kwh=number(random, 3, 30, 4) if name == "fixed" else None,
        margin_c_kwh=random.choice([None, number(random, 0, 1, 4)]),
        balance_fee_c_kwh=random.choice([None, number(random, 0, 1, 4)]),
        monthly_fee_eur=random.choice([None, number(random, 0, 9, 4)]),
        **period,
    )


def _tariff(random, name, period):
    power = name == "power" or random.random() < 0.3
    return Row(
        "network_products",
        product_id=name,
        dso_id=TARIFFS[name],
        basic_eur=number(random, 5, 40, 4),
        **random.choice([{}, {"multi_point_min": random.choice([3, 4]), "multi_point_basic_eur": Fraction("4.99")}]),
        time_division={"night": "day", "season": "winter"}.get(name),
        peak_c_kwh=number(random, 2, 6, 4),
        other_c_kwh=random.choice([None, 0, number(random, 1, 2, 4)]),
        power_eur_kw=number(random, 1, 5, 4) if power else None,
        power_threshold_kw=random.choice([None, 8, Fraction("40.125")]) if power else None,
        power_division=random.choice([None, "day", "winter"]) if power else None,
        **period,
    )


def _network_contract(market, point, period):
    random = market.random
    customer = random.choice(["ann", "ann", "bob", "ltd"])
    return Row(
        "network_contracts",
        contract_id=f"net/{point}/{period['first_day']}",
        metering_point_id=point,
        customer_id=customer,
        customer_kind="business" if customer == "ltd" else None,
        product_id=random.choice(list(TARIFFS)),
        tax_class=random.choice([None, 1, 2]),
        **period,
    )


def _billable_contract(market):
    consumers = market.of_kind("consumption")
    contracts = [row for row in market.sent if row.product_id and row.metering_point_id in consumers]
    return market.random.choice(contracts).contract_id


def _purchase(market, **buyer):
    random, times = market.random, market.times
    first = random.choice(times.days) - random.choice([0, 1, 40]) * DAY
    kw = number(random, 1, 5, 3)
    unwinding = {
        "unwound_from": times.turn(),
        "unwound_kw": random.choice([None, Fraction("0.333"), kw]),
        "unwind_price_c_kwh": number(random, 1, 12, 4),
        "unwind_fee_eur": random.choice([None, 60]),
    }
    last = first + random.choice([0, 2, 70]) * DAY
    return Row(
        "purchases",
        purchase_id=f"purchase-{random.randrange(10**9)}",
        first_day=first,
        last_day=last,
        kw=kw,
        price_c_kwh=number(random, 3, 12, 4),
        purchased_at=midnight(LONG_AGO),
        **buyer,
        **(unwinding if unwinding["unwound_from"] <= last and market.maybe(0.6) else {}),
    )


def _portfolio(market):
    name = market.random.choice(["offices", "stores"])
    members = [
        Row("portfolio_members", portfolio_id=name, contract_id=_billable_contract(market), **market.times.period())
        for _ in range(market.random.randint(0, 4))
    ]
    return [_purchase(market, portfolio_id=name), *members]


def decisions(market):
    """Loads of successions and holds. Their own generator leaves the rest of a seed's market as it is."""
    random, days = Random(len(market.rows)), market.times.days
    first, second, third = random.sample(SUPPLIERS, 3)
    since = [LONG_AGO, LONG_AGO, *days]

    def succession(party, successor):
        return Row("successions", party_id=party, successor_id=successor, first_day=random.choice(since))

    holds = [
        Row("holds", metering_point_id=point, first_day=day, last_day=random.choice([None, day]), reason="disputed")
        for point in random.sample(list(market.kinds), len(market.kinds) // 2)
        for day in random.sample(days, 2)
    ]
    return {
        "merged": [succession(first, second), succession("bob", "ann")],
        "merged-on": [succession(second, third), succession("bob", "ann").but(cancelled=True)],
        "held": holds,
        "lifted": [hold.but(cancelled=True) for hold in holds[::2]],
    }
