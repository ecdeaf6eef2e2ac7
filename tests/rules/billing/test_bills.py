"""Sentences of the rules on bills that the worked cases leave out. Expected values are computed in the comments."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.rules.billing.kernels import Small
from tests.rules.records import of_dataset
from vartti.market.calendar import day_text, parse_instant
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.billing.billed import Billing

EARLY = Small.EARLY
APRIL = "bill --month 2024-04 --as-of 2024-05-05T00:00:00Z"
CONTRACTS = "contract_id,metering_point_id,supplier_id,customer_id,product_id,first_day,last_day,registered_at"
POINTS = "metering_point_id,first_day,grid_area_id,kind,connection_id,paired_point_id,plant_kva,registered_at"
SERVICE = "contract_id,metering_point_id,customer_id,product_id,first_day\nnet,home,ann,tariff,2013-01-01"
PURCHASES = "purchase_id,contract_id,portfolio_id,first_day,last_day,kw,price_c_kwh,purchased_at"


def hourly_prices(first, hours, eur_per_mwh):
    starts = (datetime.fromisoformat(first).astimezone(UTC) + timedelta(hours=hour) for hour in range(hours))
    return "\n".join(["start,resolution,eur_per_mwh", *(f"{at:%Y-%m-%dT%H:%MZ},PT1H,{eur_per_mwh}" for at in starts)])


def tariff(**columns):
    row = {
        "product_id": "tariff",
        "first_day": "2013-01-01",
        "dso_id": "grid",
        "basic_eur": 0,
        "peak_c_kwh": 5,
    } | columns
    return f"{','.join(row)}\n{','.join(map(str, row.values()))}"


def notes(market, **limits):
    """Of a billing that the model would refuse."""
    known = market.model.known
    loads = {load.number: load.number for load in known.loads}
    rows = market.bill(Billing("2024-04", parse_instant("2024-05-05T00:00Z"), loads, **limits), known)
    found = plain_rows(of_dataset(rows, "notes"))
    return sorted((row["note"], row["subject_id"], row["day"] and day_text(row["day"])) for row in found)


def test_a_missing_price_stops_only_energy_that_is_there_and_covered(tmp_path):
    market = Small(tmp_path, sales_products="product_id,first_day,kind\nten,2013-01-01,spot")
    assert notes(market) == [("no_price", None, "2024-04-10")]
    assert notes(market, parties=frozenset({"grid"})) == []


def test_a_product_must_hold_on_each_of_the_bills_days(tmp_path):
    products = "product_id,first_day,last_day,kind,price_c_kwh\nten,2013-01-01,2024-04-29,fixed,10"
    market = Small(
        tmp_path, sales_products=products, network_contracts=SERVICE, network_products=tariff(first_day="2024-04-02")
    )
    assert notes(market) == [("no_network_product", "tariff", "2024-04-01"), ("no_sales_product", "ten", "2024-04-30")]


def test_a_purchase_needs_prices_and_a_bill_to_be_on(tmp_path):
    market = Small(
        tmp_path,
        contracts=f"{CONTRACTS}\nsale,home,seller,ann,ten,2013-01-01,,{EARLY}\nbare,home,seller,bob,,2025-01-01,,{EARLY}",
        purchases=f"{PURCHASES}\n1,sale,,2024-04-30,2024-05-31,1,5,{EARLY}\n2,bare,,2024-04-01,2024-04-30,1,5,{EARLY}",
    )
    assert notes(market) == [("no_price", None, "2024-04-30"), ("unbilled_purchase", "bare", None)]


def test_a_limited_billing_gives_a_portfolios_member_its_whole_share(tmp_path):
    market = Small(
        tmp_path,
        metering_points=f"{POINTS}\nhome,2013-01-01,area,consumption,,,,{EARLY}\nshop,2013-01-01,area,consumption,,,,{EARLY}",
        contracts=f"{CONTRACTS}\nsale,home,seller,ann,ten,2013-01-01,,{EARLY}\nb,shop,rival,ann,unknown,2013-01-01,,{EARLY}",
        portfolio_members="portfolio_id,contract_id,first_day\nboth,sale,2013-01-01\nboth,b,2024-04-12",
        purchases=f"{PURCHASES}\n1,,both,2024-04-01,2024-04-01,100,6,{EARLY}",
        prices=hourly_prices("2024-04-01T00:00+03:00", 24, 50),
    )
    market.measure(f"shop,2024-04-11T09:00:00Z,999,{EARLY}", f"shop,2024-04-12T09:00:00Z,200,{EARLY}")
    # 2400 kWh × 1 c, of which 100 kWh in 300 on member days bear a third.
    assert market.view(f"{APRIL} --point home", "energy", "contract_id purchases_eur") == ["sale,8"]


def test_a_late_change_reaches_an_old_suppliers_bill_for_six_weeks_and_the_network_bill_after(tmp_path):
    market = Small(
        tmp_path,
        contracts=f"{CONTRACTS}\nsale,home,seller,ann,ten,2013-01-01,2024-04-15,{EARLY}",
        network_contracts=SERVICE,
        network_products=tariff(),
    )
    market.measure(
        "home,2024-04-10T09:00:00Z,110,2024-05-27T20:59:59Z", "home,2024-04-10T09:00:00Z,120,2024-05-27T21:00:00Z"
    )
    run = market.do("bill --month 2024-04 --as-of 2024-08-01T00:00:00Z")
    assert market.pick(run, "energy", "first_day last_day kwh") == ["2024-04-01,2024-04-15,110"]
    assert market.pick(run, "network", "kwh") == ["120"]


def test_the_doubled_hour_is_two_clock_hours(tmp_path):
    market = Small(tmp_path, network_contracts=SERVICE, network_products=tariff(power_eur_kw=1))
    market.measure(f"home,2024-10-27T00:00:00Z,30,{EARLY}", f"home,2024-10-27T01:00:00Z,40,{EARLY}")
    assert market.view("bill --month 2024-10", "network", "peak_kw power_eur") == ["40,40"]


@pytest.mark.parametrize(
    ("start", "energy_eur"),
    [
        ("2024-03-30T07:00+02:00", "5"),  # a Saturday
        ("2024-03-30T21:00+02:00", "5"),
        ("2024-03-30T22:00+02:00", "1"),
        ("2024-03-30T06:00+02:00", "1"),
        ("2024-03-24T12:00+02:00", "1"),  # a Sunday
        ("2024-03-29T12:00+02:00", "5"),  # Good Friday
        ("2024-10-31T12:00+02:00", "1"),
        ("2024-11-01T12:00+02:00", "5"),
    ],
)
def test_the_winter_division(tmp_path, start, energy_eur):
    market = Small(tmp_path, network_contracts=SERVICE, network_products=tariff(time_division="winter", other_c_kwh=1))
    market.measure(f"home,{start},100,{EARLY}")
    assert market.view(f"bill --month {start[:7]}", "network", "energy_eur") == [energy_eur]


def test_a_plant_is_subtracted_only_while_it_has_no_network_contract(tmp_path):
    market = Small(
        tmp_path,
        metering_points=f"{POINTS}\nhome,2013-01-01,area,consumption,,,,{EARLY}\nmill,2013-01-01,area,production,,home,500,{EARLY}",
        network_contracts=f"{SERVICE}\nown,mill,ann,tariff,2024-04-11",
        network_products=tariff(),
    )
    market.measure(
        *(
            f"{who},2024-04-{day}T09:00:00Z,{kwh},{EARLY}"
            for who, day, kwh in [("mill", 10, 130), ("mill", 11, 30), ("home", 11, 100)]
        )
    )
    # The first day's 100 kWh are covered, the second's are not. Tax is 2.253 c on all 200, and none on production.
    assert market.view(APRIL, "network", "contract_id kwh energy_eur tax_eur") == ["net,200,5,4.51", "own,30,1.5,0"]


def test_the_multi_point_fee_holds_on_the_days_with_enough_points(tmp_path):
    market = Small(
        tmp_path,
        metering_points=f"{POINTS}\nhome,2013-01-01,area,consumption,c,,,{EARLY}\nflat,2024-04-21,area,consumption,c,,,{EARLY}",
        network_contracts=SERVICE,
        network_products=tariff(basic_eur=30, multi_point_min=2, multi_point_basic_eur=3),
    )
    assert market.view(APRIL, "network", "basic_eur") == ["21"]  # 20 days at 1 €, and 10 at 0.10 €


def test_amounts_past_64_bits_are_exact(tmp_path):
    market = Small(tmp_path, sales_products="product_id,first_day,kind,price_c_kwh\nten,2013-01-01,fixed,99999999.9999")
    market.measure("home,2024-04-10T09:00:00Z,999999999,2024-04-12T00:00:00Z")
    # (10⁹ − 1) × (10⁶ − 10⁻⁶) €
    assert market.view(APRIL, "energy", "energy_eur") == ["999999998999000"]
