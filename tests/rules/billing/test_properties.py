"""What holds for any amounts, and any market."""

from fractions import Fraction
from random import Random

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.rules.billing.kernels import Small
from tests.rules.billing.test_bills import APRIL, EARLY, POINTS, PURCHASES, SERVICE, tariff
from vartti.rules.billing.portfolios import shared_out
from vartti.rules.billing.units import worth


@given(st.integers(-(10**12), 10**12), st.dictionaries(st.text("abc", max_size=3), st.integers(1, 10**15), min_size=1))
def test_portfolio_shares_add_up_to_the_cent(amount, weights):
    shares = shared_out(amount, weights)
    assert sum(shares.values()) == amount
    assert all(
        abs(shares[name] - Fraction(amount * weight, sum(weights.values()))) < 1 for name, weight in weights.items()
    )
    assert shared_out(-amount, dict(reversed(weights.items()))) == {name: -share for name, share in shares.items()}


def test_a_tie_for_a_cent_goes_to_the_smaller_id():
    assert shared_out(-5, {"c": 1, "a": 1, "b": 1}) == {"a": -2, "b": -2, "c": -1}


FACTORS = st.integers(-9, 9) | st.integers(-(2**33), 2**33) | st.sampled_from([2**31, -(2**31), 2**62, -(2**62)])


@given(st.lists(st.lists(st.tuples(FACTORS, FACTORS), min_size=2, max_size=2), min_size=1, max_size=4))
@example([[(2**31, 2**31)] * 2, [(1, 2)] * 2])  # each product fits in 64 bits, and their sum does not
def test_a_bill_s_worth_is_exact_beyond_64_bits(bills):
    amounts, rates = np.moveaxis(np.array(bills), 2, 0)
    assert worth(amounts, rates).tolist() == [sum(amount * rate for amount, rate in bill) for bill in bills]


def quarters_of(day):
    return [f"2024-04-{day:02}T{hour:02}:{minute:02}:00+03:00" for hour in range(24) for minute in (0, 15, 30, 45)]


def drawn(random, least, most, places):
    return f"{random.uniform(least, most):.{places}f}"


def lines(header, rows):
    return "\n".join([header, *rows])


@pytest.mark.parametrize("seed", range(8))
def test_the_purchase_formula_equals_the_terms_two_cases(seed, tmp_path):
    random, starts = Random(seed), quarters_of(10)
    kw, price = drawn(random, 0, 400, 3), drawn(random, 0, 20, 4)
    used, spot = ({start: drawn(random, *bounds) for start in starts} for bounds in ((0, 120, 6), (-200, 900, 2)))
    market = Small(
        tmp_path,
        sales_products="product_id,first_day,kind\nten,2013-01-01,spot",
        purchases=f"{PURCHASES}\n1,sale,,2024-04-10,2024-04-10,{kw},{price},{EARLY}",
        prices=lines("start,resolution,eur_per_mwh", (f"{start},PT15M,{spot[start]}" for start in starts)),
        measurements=lines(
            "metering_point_id,start,resolution,kwh,registered_at",
            (f"home,{s},PT15M,{used[s]},{EARLY}" for s in starts),
        ),
    )
    bought, fixed, by_the_terms = Fraction(kw) / 4, Fraction(price) / 100, 0
    for start in starts:
        kwh, market_price = Fraction(used[start]), Fraction(spot[start]) / 1000
        if kwh >= bought:  # what is above the bought power is at spot
            by_the_terms += bought * fixed + (kwh - bought) * market_price
        else:  # what is left unused is settled against spot
            by_the_terms += kwh * fixed + (bought - kwh) * (fixed - market_price)
    (bill,) = market.rows(market.do(APRIL), "energy")
    assert abs(bill["energy_eur"] + bill["purchases_eur"] - by_the_terms) <= Fraction(1, 100)  # two lines are rounded


@pytest.mark.parametrize("seed", range(8))
def test_a_bill_plus_its_corrections_equals_billing_again(seed, tmp_path):
    random, starts = Random(seed), quarters_of(9) + quarters_of(10)

    def values(registered, count):
        rows = (
            f"{point},{start},PT15M,{drawn(random, 0, 50, 6)},{registered}T00:00:00Z"
            for point in ("home", "roof")
            for start in random.sample(starts, count)
        )
        return lines("metering_point_id,start,resolution,kwh,registered_at", rows)

    kind = random.choice(["spot,PT15M,", "spot,PT1H,", "fixed,,9.1234"])
    market = Small(
        tmp_path,
        metering_points=f"{POINTS}\nhome,2013-01-01,area,consumption,,,,{EARLY}\n"
        f"roof,2013-01-01,area,production,,home,{random.choice([10, 500])},{EARLY}",
        sales_products="product_id,first_day,kind,pricing_period,price_c_kwh,margin_c_kwh,balance_fee_c_kwh\n"
        f"ten,2013-01-01,{kind},0.4567,0.1351",
        network_contracts=SERVICE,
        network_products=tariff(time_division="day", other_c_kwh=1.2345, power_eur_kw=2.5, power_threshold_kw=8),
        prices=lines("start,resolution,eur_per_mwh", (f"{s},PT15M,{drawn(random, -99, 400, 2)}" for s in starts)),
        measurements=values("2024-04-12", 150),
    )
    billed, corrections = market.do(APRIL), []
    for month in ("06", "07"):
        market.load(measurements=values(f"2024-{month}-10", 60))
        corrections += market.rows(market.do(f"correct --name {month} --until 2024-{month}-20T00:00:00Z"), "sums")
    again = market.do("bill --month 2024-04 --as-of 2024-08-01T00:00:00Z")
    for part in ("energy", "network"):
        (first,), (second,) = market.rows(billed, part), market.rows(again, part)
        own = [row for row in corrections if row["part"] == part]
        assert len(own) == 2
        assert first["kwh"] + sum(row["delta_kwh"] for row in own) == second["kwh"]
        # Half a cent for each of two bills' three lines, and for each correction.
        assert abs(first["net_eur"] + sum(row["net_eur"] for row in own) - second["net_eur"]) <= Fraction(4, 100)
