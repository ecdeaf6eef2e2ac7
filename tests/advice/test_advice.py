from decimal import Decimal

import pytest

from tests.nightly.files import VALUES, folder_of, hours, values
from vartti import Lake, Refusal, WrongCall
from vartti.advice.quote import quote

JUNE = "2025-06-01..2025-06-30"


@pytest.fixture(scope="module")
def home(spark, made_once):
    """Uses 2 kW through June 2025, of which its roof nets half away. The point `stray` has no master data."""
    folder, _ = made_once("advice", lambda lake: Lake(lake, spark).ingest(files_in(lake.parent), as_settled=True))
    return Lake(folder, spark)


def files_in(folder):
    return folder_of(
        folder,
        measurements=[VALUES, *values("home", JUNE, "2"), *values("roof", JUNE, "1"), *values("stray", JUNE, "1")],
        prices=["start,resolution,eur_per_mwh", *(f"{start},PT1H,50" for start in hours(JUNE))],
        grid_areas="grid_area_id,first_day,dso_id area,2025-01-01,dso",
        metering_points="""metering_point_id,first_day,grid_area_id,kind,fuse_a,connection_id,paired_point_id
            home,2025-01-01,area,consumption,25,house,
            next-door,2025-01-01,area,consumption,25,house,
            roof,2025-01-01,area,production,,house,home""",
        contracts="""contract_id,metering_point_id,supplier_id,customer_id,product_id,first_day
            c,home,s,ann,spot,2025-01-01""",
        network_contracts="""contract_id,metering_point_id,customer_id,product_id,first_day
            n,home,ann,plain,2025-01-01
            m,roof,ann,plain,2025-01-01""",
        sales_products="""product_id,first_day,last_day,kind,price_c_kwh,margin_c_kwh,monthly_fee_eur
            spot,2025-01-01,,spot,,0.5,3
            fixed,2025-09-01,,fixed,5,,
            gone,2024-01-01,2024-12-31,fixed,1,,""",
        network_products=[
            "product_id,first_day,dso_id,min_fuse_a,basic_eur,multi_point_min,multi_point_basic_eur,peak_c_kwh,"
            "power_eur_kw",
            "plain,2025-01-01,dso,,10,2,6,3,",
            "power,2025-01-01,dso,,10,,,1,4",
            "large,2025-01-01,dso,80,1,,,1,",
            "elsewhere,2025-01-01,other,,1,,,1,",
        ],
        forecasts="metering_point_id,month,kwh home,2090-11,1440",
        purchases="""purchase_id,contract_id,portfolio_id,first_day,last_day,kw,price_c_kwh,purchased_at
            p,c,,2090-10-01,2090-11-30,1.25,6,2025-01-01T00:00:00Z
            q,,firm,2090-11-01,2090-11-30,10,3,2025-01-01T00:00:00Z""",
    )


def test_a_forecast_rests_on_the_netted_series_and_leaves_room_beside_the_purchases(home):
    summary = home.forecast("home", first_month="2090-09", months=3)
    shown = [
        [str(row[name]) for name in ("kwh", "source", "bought_kw", "may_buy_kw")] for row in summary.facts["months"]
    ]
    assert shown == [
        ["720.000", "latest_month", "0.000", "1.000"],
        ["745.000", "latest_month", "1.250", "0.000"],
        ["1440.000", "own", "1.250", "0.750"],
    ]
    assert "More is bought than is forecast for 2090-10." in summary.warnings


def test_unwinding_costs_the_price_difference_on_what_remains(home):
    summary = home.quote(contract="c", price_c_kwh="4", from_day="2090-11-01", fee_eur="50")
    facts = summary.facts
    assert (facts["kwh"], facts["net_eur"], facts["vat_eur"]) == (900, Decimal("68.00"), Decimal("17.34"))
    assert (facts["earliest_last_day"], facts["fixed_term_until"]) == ("2090-10-31", "2090-11-30")


def test_a_year_is_priced_on_the_products_that_the_point_can_have(home):
    summary = home.quote(point="home")
    assert summary.facts["kwh"] == 720
    tax = Decimal("16.22")
    assert [(row["product_id"], row["net_eur"], row["in_use"]) for row in summary.facts["products"]] == [
        ("fixed", Decimal("36.00"), False),
        ("spot", Decimal("42.60"), True),
        ("power", 10 + Decimal("7.20") + 4 + tax, False),
        ("plain", 6 + Decimal("21.60") + tax, True),
    ]
    assert "30 days only" in summary.warnings[0]
    assert "fixed was not on offer" in summary.warnings[1]


def test_a_point_without_master_data_is_priced_on_sales_products_alone(home):
    summary = home.quote(point="stray")
    assert [(row["product_id"], str(row["net_eur"])) for row in summary.facts["products"]] == [
        ("fixed", "36.00"),
        ("spot", "42.60"),
    ]
    assert "metering_points does not have the point" in summary.warnings[-1]


@pytest.mark.slow
def test_a_point_without_master_data_is_forecast_explained_and_reconciled(home, tmp_path):
    assert home.forecast("stray", first_month="2090-06", months=1).facts["kwh"] == 720
    assert "stray" in home.explain("stray", "2025-06-02").headline
    (sums := tmp_path / "sums.csv").write_text("metering_point_id,day,kwh\nstray,2025-06-02,24\nhome,2025-06-02,24\n")
    assert "stray" in str(home.reconcile(sums, supplier="s"))


@pytest.mark.slow
def test_credits_finished_purchases_and_unknown_ids(home):
    consumer = home.quote(contract="c", price_c_kwh=7, from_day="2090-11-01").facts
    business = home.quote(portfolio="firm", price_c_kwh=4).facts
    assert [(str(one["net_eur"]), str(one["vat_eur"])) for one in (consumer, business)] == [
        ("-9.00", "0.00"),
        ("-72.00", "-18.36"),
    ]
    assert home.quote(contract="c", price_c_kwh=4, from_day="2090-12-01", fee_eur=50).facts["gross_eur"] == 0
    with pytest.raises(Refusal, match="no contract it's"):
        home.quote(contract="it's", price_c_kwh=4)
    with pytest.raises(Refusal, match="Point nobody has no forecast"):
        home.forecast("nobody")
    with pytest.raises(Refusal, match="Point next-door has no values"):
        home.quote(point="next-door")


@pytest.mark.parametrize(
    "call",
    [
        {},
        {"contract": "c"},
        {"contract": "c", "portfolio": "firm", "price_c_kwh": Decimal(4)},
        {"contract": "c", "price_c_kwh": Decimal(4), "fee_eur": Decimal(-1)},
        {"point": "home", "price_c_kwh": Decimal(4)},
    ],
)
def test_a_wrong_call_is_told_before_the_lake_is_read(call):
    nothing = dict.fromkeys(("contract", "portfolio", "price_c_kwh", "from_day", "fee_eur", "point"))
    with pytest.raises(WrongCall):
        quote(None, **nothing | call)
