from tests.nightly.files import brief, records_of
from vartti.config.load import load_conf
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.findings.finding import findings_table
from vartti.rules.findings.products import catalogue_findings, price_notice_findings

PARAMETERS = load_conf().parameters
NETWORK = (
    "product_id,first_day,last_day,applies_to,min_fuse_a,max_fuse_a,multi_point_min,multi_point_basic_eur,"
    "power_eur_kw,power_threshold_kw,dso_id,basic_eur,peak_c_kwh"
)


def catalogue(*products):
    rows = plain_rows(records_of(network_products=[NETWORK, *(f"{product},dso,5,3" for product in products)]))
    return findings_table(catalogue_findings(rows, PARAMETERS))


def test_only_margins_and_monthly_fees_need_a_calendar_month_of_notice():
    products = """product_id,first_day,kind,margin_c_kwh,balance_fee_c_kwh,monthly_fee_eur,announced_on
        p,2025-01-01,spot,0.4,0.1,3,
        p,2025-02-28,spot,0.5,0.1,3,2025-01-31
        p,2025-04-01,spot,0.5,0.2,3,2025-03-31
        p,2025-06-01,spot,0.5,0.2,4,2025-05-02
        p,2025-08-01,spot,0.6,0.2,4,
        p,2025-10-01,spot,0.7,0.2,4,2025-09-01"""
    found = findings_table(price_notice_findings(plain_rows(records_of(sales_products=products)), PARAMETERS))
    assert brief(found) == [("price_change_short_notice", "p", day, day) for day in ("2025-06-01", "2025-08-01")]
    assert "monthly fee" in found["message"][0].as_py()
    assert "2025-06-02" in found["message"][0].as_py()


def test_a_catalogue_with_a_product_for_each_usual_fuse_is_in_order():
    plain = [f"f{size},2025-01-01,,,{size},{size},5,2,," for size in (25, 35, 50, 63)]
    others = "big,2025-01-01,,,80,,,,2,0", "power,2025-01-01,,,25,,,,2,8", "store,2025-01-01,,storage,,,9,1,2,0"
    assert brief(catalogue(*plain, *others)) == []


def test_breaches_are_warnings_until_the_order_binds_and_a_low_threshold_stays_one():
    found = catalogue(
        "small,2025-01-01,,,,35,5,2,,",
        "medium,2025-01-01,2025-12-31,,36,63,10,2,,",
        "power,2025-01-01,,,63,,,,2,7.999",
    )
    assert sorted(zip(*(found[name].cast("string").to_pylist() for name in found.column_names[:5]), strict=True)) == [
        ("catalogue_low_power_threshold", "warning", "power", "2025-01-01", None),
        ("catalogue_multi_point_criteria", "warning", "dso", "2025-01-01", "2025-12-31"),
        ("catalogue_power_charge_only", "error", "dso", "2026-01-01", None),
    ]
    assert any("fuses of 50, 63 A" in message for message in found["message"].to_pylist())


def test_a_small_fuse_counts_once_a_product_is_offered_for_it():
    found = catalogue("plain,2025-01-01,2025-12-31,,25,,,,,", "power,2025-01-01,2025-12-31,,16,,,,2,8")
    assert brief(found) == [
        ("catalogue_power_charge_only", "dso", "2025-01-01", "2025-06-30"),
        ("catalogue_power_charge_only", "dso", "2025-07-01", "2025-12-31"),
    ]
    assert sorted(found["severity"].to_pylist()) == ["error", "warning"]  # the law has asked for one since July
