from tests.nightly.files import brief, records_of
from tests.rules.records import fetched
from vartti.market.calendar import parse_span
from vartti.rules.findings.purchases import PurchaseFindingsKernel

PURCHASES = (
    "purchase_id,contract_id,portfolio_id,first_day,last_day,kw,purchased_at,unwound_from,unwound_kw,"
    "price_c_kwh,unwind_price_c_kwh"
)
EARLY = "2025-01-01T00:00:00Z"
MASTER = {
    "metering_points": """metering_point_id,first_day,grid_area_id,kind,annual_kwh
        a,2025-01-01,area,consumption,8640
        b,2025-01-01,area,consumption,
        c,2025-01-01,area,consumption,""",
    "contracts": """contract_id,metering_point_id,supplier_id,customer_id,first_day
        ca,a,s,ann,2025-01-01
        next,a,t,ann,2025-10-01
        cb,b,s,bo,2025-01-01
        cc,c,s,cai,2025-01-01""",
    "forecasts": "metering_point_id,month,kwh b,2025-06,1440",
    "portfolio_members": "portfolio_id,contract_id,first_day firm,ca,2025-01-01 firm,cb,2025-06-16",
}


def watch(*purchases, judged="2025-01-01..2025-12-31"):
    """In a month of 720 hours, point a is forecast at 1 kW. In June, b is at 2 kW."""
    rows = records_of(purchases=[PURCHASES, *(f"{purchase},5,4" for purchase in purchases)], **MASTER)
    return brief(PurchaseFindingsKernel(parse_span(judged), None)(fetched(rows)))


def test_a_purchase_is_late_from_the_finnish_midnight_that_starts_its_first_month():
    assert watch(
        "in-time,ca,,2025-06-10,2025-06-30,0.1,2025-05-31T20:59:59Z,,",
        "late,ca,,2025-06-10,2025-06-30,0.1,2025-05-31T21:00:00Z,,",
    ) == [("purchase_too_late", "late", "2025-06-10", "2025-06-30")]


def test_purchases_count_together_on_the_days_that_they_share():
    halves = f"p,ca,,2025-06-01,2025-06-15,1,{EARLY},,", f"q,ca,,2025-06-16,2025-06-30,1,{EARLY},,"
    assert watch(*halves) == []
    more = f"r,ca,,2025-06-30,2025-07-31,0.001,{EARLY},,"
    assert watch(*halves, more) == [("purchase_above_forecast", "ca", "2025-06-01", "2025-06-30")]
    assert watch(*halves, more, judged="2025-07-01..2025-12-31") == []


def test_unwound_power_no_longer_counts_nor_binds():
    assert watch(f"p,ca,,2025-04-01,2025-12-31,0.9,{EARLY},2025-10-01,") == []
    assert watch(f"p,ca,,2025-04-01,2025-12-31,1.5,{EARLY},2025-05-01,0.6") == [
        ("contract_ended_under_purchase", "ca", "2025-10-01", "2025-12-31"),
        ("purchase_above_forecast", "ca", "2025-04-01", "2025-04-30"),
    ]


def test_a_portfolio_is_forecast_from_its_members_days():
    assert watch(f"p,,firm,2025-06-01,2025-06-30,2,{EARLY},,") == []
    assert watch(f"p,,firm,2025-06-01,2025-07-31,2.001,{EARLY},,") == [
        ("purchase_above_forecast", "firm", "2025-06-01", "2025-06-30"),
        ("purchase_without_forecast", "firm", "2025-07-01", "2025-07-31"),
    ]


def test_a_purchase_needs_a_contract_and_a_forecast():
    assert watch(f"p,cc,,2025-06-01,2025-06-30,1,{EARLY},,", f"q,typo,,2025-06-01,2025-06-30,1,{EARLY},,") == [
        ("purchase_without_contract", "q", "2025-06-01", "2025-06-30"),
        ("purchase_without_forecast", "cc", "2025-06-01", "2025-06-30"),
    ]
