"""Billings and corrections on a real lake, in buckets so small that sites, portfolios and months all cross them."""

from decimal import Decimal

import pytest

from tests.due_days import due_day
from tests.rules.billing.kernels import Small, write_files
from tests.rules.billing.test_bills import CONTRACTS, EARLY, POINTS, PURCHASES, SERVICE, hourly_prices, tariff
from vartti import Lake
from vartti.common.errors import Refusal
from vartti.common.summary import plain
from vartti.lake.store import Store
from vartti.lake.tables.billing import CORRECTIONS
from vartti.spark.frames import rows_of

VALUES = "metering_point_id,start,resolution,kwh,registered_at"
MAY, JULY, AUGUST = (f"2024-{month}-03T00:00:00Z" for month in ("05", "07", "08"))


def market():
    homes = {"home": "seller,ann,ten", "shop": "seller,bob,ten", "barn": "rival,cid,ten", "odd": "stray,dan,unknown"}
    return Small.START | {
        "metering_points": "\n".join(
            [POINTS, *(f"{point},2013-01-01,area,consumption,yard,,,{EARLY}" for point in homes)]
        )
        + f"\nroof,2013-01-01,area,production,,barn,500,{EARLY}",
        "contracts": "\n".join(
            [CONTRACTS, *(f"c-{point},{point},{terms},2013-01-01,,{EARLY}" for point, terms in homes.items())]
        ),
        "network_contracts": SERVICE,
        "network_products": tariff(basic_eur=30, multi_point_min=4, multi_point_basic_eur=3, power_eur_kw=1),
        "parties": "party_id,name,language,number_prefix,payment_days\nseller,Seller,fi,S-,21\nann,Ann,sv,,",
        "portfolio_members": "portfolio_id,contract_id,first_day\nboth,c-shop,2013-01-01\nboth,c-barn,2013-01-01",
        "purchases": f"{PURCHASES}\n1,,both,2024-04-01,2024-04-01,100,6,{EARLY}",
        "prices": hourly_prices("2024-04-01T00:00+03:00", 24, 50),
        "measurements": "\n".join(
            [VALUES, *(f"{point},2024-04-28T09:00:00Z,PT1H,100,2024-04-29T00:00:00Z" for point in (*homes, "roof"))]
        )
        + "\nhome,2024-04-02T09:00:00Z,PT1H,90,2024-04-03T00:00:00Z",
    }


def lines(lake, query):
    return sorted(",".join(map(_text, row.values())) for row in rows_of(lake.sql(query)))


def _text(value):
    return plain(value.normalize() if isinstance(value, Decimal) else value)


@pytest.mark.slow
def test_a_month_is_billed_corrected_and_billed_again(spark, tmp_path):
    lake = Lake(tmp_path / "lake", spark, {"bucket_point_days": 1, "wave_point_days": 40})
    lake.ingest(write_files(tmp_path, **market()))

    with pytest.raises(Refusal, match=r"unknown \(2024-04-01\.\.2024-04-30\)"):
        lake.bill("2024-04", as_of=MAY)
    with pytest.raises(Refusal, match="future"):
        lake.bill("2024-04", as_of="2199-01-01T00:00Z")
    drafted = lake.bill("2024-04", as_of=MAY, parties=["seller", "rival", "grid"], draft=True)
    assert (drafted.facts["energy_bills"], drafted.facts["network_bills"]) == (3, 1)
    assert lines(lake, "SELECT contract_id, purchases_eur, number FROM draft_energy_bills") == [
        "c-barn,12,",
        "c-home,0,",
        "c-shop,12,",
    ]
    lake.publish("bill-2024-04-1")
    assert lake.bill("2024-04", parties=["grid", "rival", "seller"], name="bill-2024-04-1").facts["repeated"]

    # One change comes before its day's close, one only nets a plant, one has no product, one waits for its bill.
    changes = write_files(
        tmp_path,
        measurements=f"""{VALUES}
            home,2024-04-28T09:00:00Z,PT1H,50,2024-05-04T00:00:00Z
            odd,2024-04-28T09:00:00Z,PT1H,101,2024-06-04T00:00:00Z
            shop,2024-05-28T09:00:00Z,PT1H,7,2024-06-20T00:00:00Z""",
        metering_points=f"{POINTS}\nroof,2013-01-01,area,production,,barn,50,2024-05-04T00:00:00Z",
    )
    lake.ingest(changes, name="changes")
    assert lake.correct("july", until=JULY).facts["waiting_months"] == ["2024-05"]
    assert lines(lake, "SELECT biller_id, metering_point_id, delta_kwh, net_eur, number FROM customer_corrections") == [
        "grid,home,-50,-13.63,2",  # 50 kWh at 5 + 2.253 c, and the peak falls from 100 to the other day's 90 kW
        "rival,barn,-100,-10,2",
        "seller,home,-50,-5,S-3",
    ]
    assert lines(lake, "SELECT recipient_id, language, delta_kwh FROM notices") == [
        "ann,sv,-50",
        "cid,fi,-100",
        "dan,fi,1",
    ]
    assert lines(lake, "SELECT subject_id, first_day FROM findings WHERE check = 'unknown_product'") == [
        "odd,2024-04-28"
    ]
    assert lines(lake, "SELECT sum(amount_eur) FROM customer_postings WHERE part = 'network'") == ["-13.6265"]

    again = lake.bill("2024-04", as_of=JULY, parties=["seller"], points=["home", "shop"])
    # The barn's energy is now netted away, which moves its share to the shop, so its bill is drawn in.
    assert (again.facts["drawn_in"], again.facts["corrections_to_take_back"]) == (1, 2)
    assert "home (energy, run july)" in str(again)
    history = rows_of(lake.sql("SELECT * FROM bill_history"))
    assert sorted((row["contract_id"], row["replaced_by"] or "") for row in history) == [
        *(("c-barn", ""), ("c-barn", "bill-2024-04-2"), ("c-home", ""), ("c-home", "bill-2024-04-2")),
        *(("c-shop", ""), ("c-shop", "bill-2024-04-2"), ("net", "")),
    ]
    sellers = [row for row in history if row["supplier_id"] == "seller"]
    assert sorted(row["number"] for row in sellers) == ["S-1", "S-2", "S-5", "S-7"]  # and two cancellations
    assert [row["due_day"] for row in sellers] == [due_day(row["invoice_day"], 21) for row in sellers]
    assert [row["basic_eur"] for row in history if row["kind"] == "network"] == [3]
    shares = {row["contract_id"]: row["purchases_eur"] for row in history if not row["replaced_by"]}
    assert (shares["c-barn"], shares["c-shop"]) == (0, 24)

    # The second billing saw the voided load, so against it the void is a change; for the others, the change is undone.
    lake.void("changes", "wrong")
    assert lake.correct("august", until=AUGUST).facts["unknown_products"] == 0
    assert lines(lake, "SELECT biller_id, delta_kwh, net_eur FROM customer_corrections WHERE run = 'august'") == [
        "grid,50,13.63",
        "rival,200,20",
        "seller,100,10",
    ]
    assert [lake.verify(run).facts["verified"] for run in ("bill-2024-04-2", "july")] == [True, True]


@pytest.mark.slow
def test_a_run_visits_only_what_was_touched_and_verify_notices_a_changed_row(lake, tmp_path):
    late = f"{Small.START['measurements']}\nhome,2024-04-10T09:00:00Z,PT1H,200,2024-06-01T00:00:00Z"
    files = {"network_contracts": SERVICE, "network_products": tariff(), "measurements": late}
    lake.ingest(write_files(tmp_path, **Small.START | files))

    def corrected(name, **changes):
        if changes:
            lake.ingest(write_files(tmp_path, **changes))
        facts = lake.correct(name, until=JULY).facts
        return facts["point_days"], facts["net_eur"]

    assert corrected("first") == (1, Decimal("17.25"))  # 100 kWh at 10 c, and at 5 + 2.253 c
    products = "product_id,first_day,kind,price_c_kwh\nten,{},fixed,20"
    assert corrected("later-price", sales_products=products.format("2024-05-01")) == (0, 0)
    assert corrected("earlier-price", sales_products=products.format("2024-04-05")) == (2, 10)  # and the month's first
    assert corrected("cancelled", network_contracts="contract_id,cancelled\nnet,true") == (2, Decimal("-7.25"))

    Store(lake.spark, lake.location).execute(CORRECTIONS, "UPDATE {table} SET net_eur = 1 WHERE dataset = 'sums'")
    with pytest.raises(Refusal, match=r"Due, but not stored in corrections: dataset sums, .*home.*net_eur -7\.25"):
        lake.verify("cancelled")


@pytest.mark.slow
def test_a_power_charge_sees_the_whole_month_of_a_site_too_large_for_a_bucket(spark, tmp_path):
    lake = Lake(tmp_path / "lake", spark, {"bucket_point_days": 1})
    files = {
        "metering_points": f"""{POINTS}
            home,2013-01-01,area,consumption,yard,,,{EARLY}
            roof,2013-01-01,area,production,,home,500,{EARLY}""",
        "network_contracts": SERVICE,
        "network_products": tariff(power_eur_kw=1),
        "measurements": "\n".join(
            [
                VALUES,
                *(f"home,2024-04-{day:02}T09:00:00Z,PT1H,{70 + day},2024-05-01T00:00:00Z" for day in range(1, 31)),
                "home,2024-04-30T09:00:00Z,PT1H,50,2024-06-01T00:00:00Z",
            ]
        ),
    }
    lake.ingest(write_files(tmp_path, **Small.START | files))

    lake.bill("2024-04", as_of=MAY)
    assert lines(lake, "SELECT peak_kw, power_eur FROM network_bills") == ["100,100"]
    lake.correct("july", until=JULY)
    # 50 kWh less at 5 + 2.253 c, and the peak falls only to the day before's 99 kW.
    assert lines(lake, "SELECT sum(amount_eur) FROM customer_postings WHERE part = 'network'") == ["-4.6265"]
    assert [lake.verify(run).facts["verified"] for run in ("bill-2024-04-1", "july")] == [True, True]
