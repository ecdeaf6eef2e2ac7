"""What makes a bill due, and that a night looks only at the points which have been touched."""

import re

import pytest

from tests.billing.test_bill_and_correct import VALUES, lines
from tests.rules.billing.kernels import Small, write_files
from tests.rules.billing.test_bills import CONTRACTS, EARLY, POINTS, PURCHASES, SERVICE, hourly_prices, tariff
from vartti.market.calendar import day_at, day_text, days_of_month, month_of, now

FIRST, LAST = days_of_month(MONTH := month_of(day_at(now()) - 100))
NEXT, NOON = month_of(LAST + 1), f"{day_text(FIRST + 9)}T09:00:00Z"
ON_TIME = f"{day_text(FIRST + 10)}T00:00:00Z"
DUE = "SELECT contract_id, subject, sender_id, reason, number IS NOT NULL FROM due_bills"
PRODUCTS = "product_id,first_day,kind,price_c_kwh"
SOLD = {"home": "ten", "shop": "other", "barn": "spot", "roof": "buyback", "shed": "ten", "mill": "ten", "hut": "ten"}


def contract(point, product=None, supplier="seller", first_day="2013-01-01", name=None):
    return f"{name or point},{point},{supplier},ann,{SOLD[point] if product is None else product},{first_day},,"


def point(name, connection=""):
    return f"{name},2013-01-01,area,{'production' if name == 'roof' else 'consumption'},{connection},,,"


def reviewed(said):
    return [int(count) for count in re.findall(rf"Reviewing the bills of {MONTH} at (\d+)", said)]


@pytest.mark.slow
def test_each_change_but_of_consumption_makes_its_bill_due_until_it_is_billed(lake, tmp_path, caplog):
    caplog.set_level("INFO")
    first = {
        "metering_points": "\n".join([POINTS, *(point(name, "yard" * (name == "home")) + EARLY for name in SOLD)]),
        "contracts": "\n".join([CONTRACTS, *(contract(name) + EARLY for name in SOLD)]),
        "sales_products": "\n".join(
            [
                Small.START["sales_products"],
                "other,2013-01-01,fixed,5",
                "spot,2013-01-01,spot,",
                "buyback,2013-01-01,buyback,",
            ]
        ),
        "network_contracts": SERVICE,
        "network_products": tariff(basic_eur=30, multi_point_min=2, multi_point_basic_eur=3),
        "prices": hourly_prices(f"{day_text(FIRST + 8)}T00:00Z", 72, 50),
        "measurements": "\n".join([VALUES, *(f"{name},{NOON},PT1H,100,{ON_TIME}" for name in SOLD)]),
    }

    def night(**files):
        if files:
            lake.ingest(write_files(tmp_path, **files), registered_at="now", replace="prices" in files)
        caplog.clear()
        lake.nightly()
        return lines(lake, f"{DUE} WHERE month = '{MONTH}'")

    lake.ingest(write_files(tmp_path, **Small.START | first))
    lake.bill(MONTH)
    assert night(measurements="\n".join([VALUES, *(f"{name},{NOON},PT1H,200," for name in ("home", "roof"))])) == [
        "roof,production,seller,changed,true"
    ]
    assert reviewed(caplog.text) == [1]

    switched = contract("shed", supplier="rival", first_day=day_text(FIRST + 15), name="next")
    due = night(
        contracts="\n".join([CONTRACTS, switched, contract("hut", product="")]),
        sales_products=f"{PRODUCTS}\nother,2013-01-01,fixed,6\nten,2013-01-01,fixed,10",
        metering_points=f"{POINTS}\n{point('flat', 'yard')}",
        purchases=f"{PURCHASES}\n1,mill,,{day_text(FIRST + 9)},{day_text(FIRST + 9)},1,9,{EARLY}",
    )
    assert due == [
        "hut,energy,seller,no_product,true",
        "mill,energy,seller,changed,true",
        "net,network,grid,changed,true",
        "next,energy,rival,missing,false",
        "roof,production,seller,changed,true",
        "shed,energy,seller,changed,true",
        "shop,energy,seller,changed,true",
    ]
    assert reviewed(caplog.text) == [6]  # neither the barn nor the roof
    status = lake.status()
    assert status.facts["due_bills"] == 7 and f"next ({MONTH}, energy, missing)" in str(status)
    assert [row.contract_id for row in lake.view("due_bills", party="rival").collect()] == ["next"]

    lake.ingest(write_files(tmp_path, prices=hourly_prices(NOON, 1, 60)), replace=True, name="mistake")
    lake.void("mistake", reason="to be sent again")
    assert night(prices=hourly_prices(NOON, 1, 60)) == sorted([*due, "barn,energy,seller,changed,true"])
    lake.bill(MONTH)
    lake.bill(NEXT, points="hut")
    assert night() == ["hut,energy,seller,no_product,false"]
    assert lines(lake, "SELECT month FROM due_bills") == [MONTH, NEXT]
    assert night() == ["hut,energy,seller,no_product,false"]
    assert reviewed(caplog.text) == []
