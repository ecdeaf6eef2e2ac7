"""Sentences of the rules on corrections and notices that the worked cases leave out."""

import pytest

from tests.rules.billing.kernels import Small
from tests.rules.billing.test_bills import APRIL, CONTRACTS, EARLY
from vartti.market.calendar import parse_day
from vartti.rules.corrections.accounts import old_credits

JULY, AUGUST = (
    f"correct --name {name} --until 2024-{month}-01T00:00:00Z" for name, month in (("a", "07"), ("b", "08"))
)
NOTICE = "kind sender_id recipient_id first_day last_day delta_kwh"
WAIVERS = "metering_point_id,first_day,last_day,reason,customer_id,biller_id"
MINIMUMS = "party_id,name,min_credit_eur,min_charge_eur\nseller,Seller,1.24,2.48"


def change(day, kwh, registered="2024-05-20"):
    return f"home,{day}T09:00:00Z,{kwh},{registered}T00:00:00Z"


@pytest.mark.parametrize(
    ("last_day", "kwh", "expected"),
    [
        ("2024-04-30", 91, "-1.12,below_minimum"),
        ("2024-04-30", 90, "-1.24,credit_note"),
        ("2024-04-30", 119, "2.36,below_minimum"),
        ("2024-04-30", 120, "2.48,invoice"),
        ("2024-07-01", 91, "-1.12,credit_note"),
        ("", 101, "0.12,invoice"),
    ],
)
def test_minimums_hold_for_ended_contracts(tmp_path, last_day, kwh, expected):
    contracts = f"{CONTRACTS}\nsale,home,seller,ann,ten,2013-01-01,{last_day},{EARLY}"
    market = Small(tmp_path, contracts=contracts, parties=MINIMUMS)
    market.measure(change("2024-04-10", kwh))
    assert market.view(JULY, "sums", "gross_eur status") == [expected]


def test_each_unbroken_stretch_gets_one_notice_and_only_once(tmp_path):
    market = Small(tmp_path)
    market.measure(change("2024-03-31", 1), change("2024-04-01", 2.5), change("2024-04-10", 60))
    assert market.view(JULY, "notices", NOTICE) == [
        "customer,grid,ann,2024-03-31,2024-04-01,3.5",
        "customer,grid,ann,2024-04-10,2024-04-10,-40",
    ]
    market.measure(change("2024-04-10", 100, "2024-07-10"))
    assert market.view(AUGUST, "notices", NOTICE) == ["customer,grid,ann,2024-04-10,2024-04-10,40"]


def test_a_notice_names_no_other_customers_days(tmp_path):
    contracts = f"{CONTRACTS}\nsale,home,seller,ann,ten,2013-01-01,,{EARLY}\nb,home,seller,bob,ten,2024-04-11,,{EARLY}"
    market = Small(tmp_path, contracts=contracts)
    market.measure(change("2024-04-10", 101), change("2024-04-11", 2))
    assert market.view(JULY, "notices", "recipient_id delta_kwh") == ["ann,1", "bob,2"]


def test_a_correction_taken_back_by_a_new_bill_is_no_new_error(tmp_path):
    market = Small(tmp_path)
    market.measure(change("2024-04-10", 150))
    run = market.do(APRIL, JULY, "bill --month 2024-04 --as-of 2024-07-10T00:00:00Z", AUGUST)
    assert market.pick(run, "sums", "delta_kwh net_eur") == ["-50,-5"]
    assert market.rows(run, "notices") == []


def test_an_unknown_product_is_told_of_at_once_and_billed_when_it_comes(tmp_path):
    market = Small(tmp_path, sales_products="product_id,first_day,kind,price_c_kwh\nother,2013-01-01,fixed,1")
    market.measure(change("2024-04-10", 150), change("2024-04-11", 10))
    run = market.do(JULY)
    (finding,) = market.pick(run, "findings", "metering_point_id first_day last_day text")
    assert finding.startswith("home,2024-04-10,2024-04-11,") and "sales_products has ten" in finding
    assert (market.rows(run, "sums"), market.pick(run, "notices", "delta_kwh")) == ([], ["60"])

    market.load(sales_products=Small.START["sales_products"])
    run = market.do(AUGUST)
    assert market.pick(run, "sums", "net_eur") == ["6"]
    assert market.rows(run, "findings") == market.rows(run, "notices") == []


@pytest.mark.parametrize(
    ("until", "ending"),
    [
        ("2026-01-09T21:59:59Z", None),
        ("2026-01-09T22:00:00Z", "ends on 2026-04-09"),
        ("2026-04-09T21:00:00Z", "ended on"),
    ],
)
def test_the_supplier_is_alerted_from_90_days_before_the_limit(tmp_path, until, ending):
    market = Small(tmp_path, parties="party_id,name,language\nseller,Seller,en")
    market.measure(change("2023-04-10", 5, "2025-12-01"))
    notices = market.view(f"correct --name a --until {until}", "notices", "kind recipient_id text")
    alerts = [notice for notice in notices if notice.startswith("supplier_alert,seller,")]
    assert len(alerts) == len(notices) - 1 == (ending is not None)
    assert all(ending in alert for alert in alerts)


@pytest.mark.parametrize(
    ("parties", "words"),
    [
        ("seller,Seller,sv", "ajalta 10.4.2024. Sähköä käytettiin 0,25 kWh vähemmän"),
        ("grid,Grid,sv", "för tiden 10.4.2024. Förbrukningen var 0,25 kWh mindre"),
        ("grid,Grid,sv\nann,Ann,en", "for 2024-04-10. Consumption was 0.25 kWh less"),
    ],
)
def test_a_notice_is_in_the_recipients_language_or_else_the_senders(tmp_path, parties, words):
    market = Small(tmp_path, parties=f"party_id,name,language\n{parties}")
    market.measure(change("2024-04-10", 99.75))
    (text,) = market.view(JULY, "notices", "text")
    assert words in text


def test_an_opening_run_shows_nothing_and_leaves_nothing(tmp_path):
    market = Small(tmp_path)
    market.measure(change("2024-04-10", 150))
    assert set(market.made[market.do(f"{JULY} --opening")]["dataset"].to_pylist()) == {
        "postings",
        "due_by_charge",
        "told",
    }
    assert len(market.made[market.do(AUGUST)]) == 0


def test_only_waiting_months_with_changes_are_named(tmp_path):
    market = Small(tmp_path)
    market.measure(change("2024-05-10", 5, "2024-06-20"), change("2024-06-10", 5, "2024-06-11"))
    run = market.do(APRIL, AUGUST)
    assert market.pick(run, "notes", "note subject_id") == ["waiting,2024-05"]
    assert market.rows(run, "sums") == market.rows(run, "notices") == []


def test_old_energy_is_credited_month_by_month(tmp_path):
    market = Small(tmp_path)
    market.measure(f"home,2018-01-10T09:00:00Z,50,{EARLY}", change("2018-01-10", 20), change("2019-06-10", 10))
    assert market.view(JULY, "sums", "ground delta_kwh net_eur") == ["over_three_years,-30,-3"]
    # The charge in February eats no other month's credit. That in January takes its month's back, and no more.
    market.measure(change("2020-02-10", 500, "2024-07-10"), change("2018-01-20", 31, "2024-07-10"))
    assert market.view(AUGUST, "sums", "first_day last_day net_eur") == ["2018-01-10,2018-01-10,3"]


def test_the_first_revision_summed_old_errors_over_all_months():
    due = [{"day": parse_day("2018-01-10"), "amount": -30}, {"day": parse_day("2019-06-10"), "amount": 10}]
    assert (old_credits(due, revision=1), old_credits(due, revision=2)) == (due, due[:1])
    assert old_credits([*due, {"day": parse_day("2020-02-10"), "amount": 20}], revision=1) == []


def test_each_vat_rate_is_rounded_apart_and_money_alone_has_no_days(tmp_path):
    market = Small(tmp_path)
    market.measure(change("2023-04-30", 10.05), change("2023-05-01", 10.05))
    assert market.view(JULY, "lines", "vat_pct net_eur vat_eur") == ["10,1.01,0.1", "24,1.01,0.24"]
    market.load(sales_products="product_id,first_day,kind,price_c_kwh\nten,2023-05-01,fixed,20")
    assert market.view(AUGUST, "sums", "first_day last_day delta_kwh net_eur") == [",,0,1.01"]


@pytest.mark.parametrize(
    ("waiver", "kwh", "expected"),
    [
        ("ann,", 150, []),
        ("ann,seller", 150, []),
        ("ann,another", 150, ["50,5"]),
        ("bob,", 150, ["50,5"]),
        ("ann,", 60, ["-40,-4"]),  # a waiver never keeps a credit from the customer
    ],
)
def test_a_waiver_stops_its_own_customer_s_charge(tmp_path, waiver, kwh, expected):
    market = Small(tmp_path, waivers=f"{WAIVERS}\nhome,2024-04-01,2024-04-30,goodwill,{waiver}")
    market.measure(change("2024-04-10", kwh))
    assert market.view(JULY, "sums", "delta_kwh net_eur") == expected


def test_a_waiver_that_comes_after_the_charge_credits_it(tmp_path):
    market = Small(tmp_path)
    market.measure(change("2024-04-10", 150))
    assert market.view(JULY, "sums", "net_eur") == ["5"]
    market.load(waivers=f"{WAIVERS}\nhome,2024-04-01,2024-04-30,goodwill,ann,")
    assert market.view(AUGUST, "sums", "net_eur") == ["-5"]


def test_what_the_supplier_waived_is_not_refunded_by_the_grid_operator(tmp_path):
    contracts = f"{CONTRACTS}\nsale,home,seller,ann,ten,2013-01-01,2024-04-30,{EARLY}"
    market = Small(tmp_path, contracts=contracts, waivers=f"{WAIVERS}\nhome,2024-04-01,2024-04-30,goodwill,ann,")
    market.measure(change("2024-04-10", 200), change("2024-04-10", 100, registered="2024-06-25"))
    assert market.view(JULY, "sums", "ground delta_kwh") == []


def test_a_grid_operator_s_waiver_outlasts_its_holding_the_area(tmp_path):
    market = Small(
        tmp_path,
        contracts=f"{CONTRACTS}\nsale,home,seller,ann,ten,2013-01-01,2024-04-30,{EARLY}",
        grid_areas=f"{Small.START['grid_areas']}\narea,2024-06-28,buyer,ten",
        waivers=f"{WAIVERS}\nhome,2024-04-01,2024-04-30,goodwill,ann,grid",
    )
    market.measure(change("2024-04-10", 200, registered="2024-06-25"))
    assert market.view(JULY, "waived", "delta_kwh") == ["100"]


def test_a_waiver_does_not_hide_a_credit_whose_product_is_unknown(tmp_path):
    market = Small(
        tmp_path,
        contracts=f"{CONTRACTS}\nsale,home,seller,ann,unknown,2013-01-01,,{EARLY}",
        waivers=f"{WAIVERS}\nhome,2024-04-01,2024-04-30,goodwill,ann,",
    )
    market.measure(change("2024-04-10", 60))
    run = market.do(JULY)
    assert (market.pick(run, "waived", "day"), market.pick(run, "findings", "first_day")) == ([], ["2024-04-10"])


CHARGES = "part charge billed_kwh delta_kwh billed_eur net_eur"
NETWORK = {
    "network_products": "product_id,first_day,dso_id,basic_eur,peak_c_kwh,power_eur_kw\nnet,2013-01-01,grid,5,3,0.1",
    "network_contracts": "contract_id,metering_point_id,customer_id,product_id,first_day\nwire,home,ann,net,2013-01-01",
}


def test_a_correction_names_its_bills_and_has_their_charges_with_the_tax_apart(tmp_path):
    market = Small(tmp_path, **NETWORK)
    market.measure(change("2024-04-20", 20, "2024-04-21"))
    billing = market.do(APRIL)
    market.measure(change("2024-04-10", 150, "2024-06-20"))
    run = market.do(JULY)
    assert [row["corrects"] for row in market.rows(run, "sums")] == [[billing.name]] * 2
    assert market.pick(run, "charges", CHARGES) == [
        "energy,energy,120,50,12,5",
        "network,energy,120,50,3.6,1.5",
        "network,power,0,0,10,5",
        "network,tax,120,50,2.7,1.13",
    ]
    market.measure(change("2024-04-10", 140, "2024-07-20"))
    run = market.do(AUGUST)
    assert [row["corrects"] for row in market.rows(run, "sums")] == [[billing.name, "a"]] * 2
    assert market.pick(run, "charges", CHARGES) == [
        "energy,energy,170,-10,17,-1",
        "network,energy,170,-10,5.1,-0.3",
        "network,power,0,0,15,-1",
        "network,tax,170,-10,3.83,-0.23",
    ]


@pytest.mark.parametrize("is_billed", [True, False])
def test_a_correction_that_is_undone_has_what_was_billed_so_far(tmp_path, is_billed):
    market = Small(tmp_path)
    bills = [market.do(APRIL).name] if is_billed else []
    market.measure(change("2024-04-10", 150, "2024-06-20"), change("2024-04-10", 100, "2024-07-20"))
    run = market.do(JULY, AUGUST)
    assert [row["corrects"] for row in market.rows(run, "sums")] == [[*bills, "a"]]
    assert market.pick(run, "charges", CHARGES) == ["energy,energy,150,-50,15,-5"]


def test_a_correction_that_a_new_bill_takes_in_is_taken_back_against_that_bill(tmp_path):
    market = Small(tmp_path)
    market.measure(change("2024-04-10", 150, "2024-06-20"))
    market.do(APRIL, JULY, "bill --month 2024-04 --as-of 2024-07-10T00:00:00Z --name again")
    run = market.do(AUGUST)
    assert [row["corrects"] for row in market.rows(run, "sums")] == [["again", "a"]]
    assert market.pick(run, "charges", CHARGES) == ["energy,energy,200,-50,20,-5"]


def test_without_a_bill_of_its_own_a_correction_has_the_changed_days_alone(tmp_path):
    market = Small(tmp_path, contracts=f"{CONTRACTS}\nsale,home,seller,ann,ten,2013-01-01,2024-04-30,{EARLY}")
    market.measure(change("2024-04-20", 20, "2024-04-21"))
    market.do(APRIL)
    market.measure(change("2024-04-10", 150, "2024-06-25"))
    run = market.do(JULY)
    assert market.pick(run, "sums", "ground sender_id corrects") == ["old_supplier,grid,"]
    assert market.pick(run, "charges", CHARGES) == ["energy,energy,100,50,10,5"]


@pytest.mark.parametrize(
    ("day", "kwh", "cause", "words"),
    [("2024-04-10", 150, "constant_factor", "väärällä kertoimella"), ("2024-04-11", 5, "missing_filled", "Puuttuneet")],
)
def test_a_notice_and_its_correction_say_why(tmp_path, day, kwh, cause, words):
    market = Small(tmp_path)
    market.measure(change(day, kwh))
    run = market.do(JULY)
    assert market.pick(run, "sums", "cause_kind") == market.pick(run, "notices", "cause_kind") == [cause]
    assert words in market.pick(run, "notices", "text")[0]


def test_a_correction_says_why_though_another_run_makes_its_notice(tmp_path):
    market = Small(tmp_path)
    market.measure(change("2024-04-10", 150))
    assert market.view(f"{JULY} --party seller", "sums", "cause_kind") == ["constant_factor"]


def test_what_is_under_the_least_amount_is_left_and_adds_up(tmp_path):
    market = Small(tmp_path, **NETWORK)
    market.measure(change("2024-04-10", 70))
    run = market.do(f"{JULY} --min-eur 5")
    assert market.pick(run, "sums", "sender_id gross_eur") == ["grid,-5.68"]
    assert market.pick(run, "deferred", "sender_id gross_eur") == ["seller,-3.72"]
    assert {row["sender_id"] for row in market.rows(run, "postings")} == {"grid"}
    market.measure(change("2024-04-10", 50, "2024-07-20"))
    assert market.view(f"{AUGUST} --min-eur 6.20", "sums", "sender_id gross_eur") == ["seller,-6.2"]


def test_an_ended_contracts_small_correction_is_not_left(tmp_path):
    market = Small(tmp_path, contracts=f"{CONTRACTS}\nsale,home,seller,ann,ten,2013-01-01,2024-04-30,{EARLY}")
    market.measure(change("2024-04-10", 101))
    assert market.view(f"{JULY} --min-eur 5", "sums", "gross_eur") == ["0.12"]


def test_a_run_for_one_point_takes_nothing_back_at_another(tmp_path):
    points = f"{Small.START['metering_points']}\ncabin,2013-01-01,area,consumption,{EARLY}"
    contracts = f"{Small.START['contracts']}\nother,cabin,seller,bob,ten,2013-01-01,{EARLY}"
    market = Small(tmp_path, metering_points=points, contracts=contracts)
    market.measure(change("2024-04-10", 150), change("2024-04-10", 10).replace("home", "cabin"))
    for step, point, net in ((JULY, "home", 5), (AUGUST, "cabin", 1)):
        run = market.do(f"{step} --point {point}")
        assert market.pick(run, "sums", "metering_point_id net_eur") == [f"{point},{net}"]
        assert market.pick(run, "notices", "metering_point_id") == [point]
