"""A day has one bill, what is waived stays waived, and nobody is asked twice. Expected values are computed."""

import shutil
from decimal import Decimal
from pathlib import Path
from zipfile import ZipFile

import pytest

from tests.billing.test_bill_and_correct import VALUES, lines
from tests.rules.billing.kernels import Small, write_files
from tests.rules.billing.test_bills import CONTRACTS, EARLY, PURCHASES, hourly_prices
from vartti import Lake, Refusal

pytestmark = pytest.mark.slow

APRIL, MAY, JUNE = "2024-04", "2024-05-05T00:00:00Z", "2024-06-05T00:00:00Z"
LATE = "2024-05-20T00:00:00Z"
SWITCH = f"{CONTRACTS}\nnext,home,rival,bob,ten,2024-04-16,,{LATE}"
SPANS = "SELECT contract_id, first_day, last_day FROM energy_bills WHERE metering_point_id = 'home'"


@pytest.fixture
def billed(made_once, spark, tmp_path):
    """Ann's home and Cid's shop, each billed 10 € for April."""

    def make(folder):
        shop = {
            "metering_points": f"\nshop,2013-01-01,area,consumption,{EARLY}",
            "contracts": f"\nshop,shop,seller,cid,ten,2013-01-01,{EARLY}",
            "measurements": "\nshop,2024-04-10T09:00:00Z,PT1H,100,2024-04-11T00:00:00Z",
        }
        lake = Lake(folder, spark)
        lake.ingest(
            write_files(folder.parent, **{name: text + shop.get(name, "") for name, text in Small.START.items()})
        )
        lake.bill(APRIL, as_of=MAY, name="first")

    return Lake(shutil.copytree(made_once("april-billed", make)[0], tmp_path / "lake"), spark)


def test_billing_the_new_supplier_alone_draws_in_the_old_ones_bill(billed, tmp_path):
    billed.ingest(write_files(tmp_path, contracts=SWITCH))
    summary = billed.bill(APRIL, as_of=JUNE, parties="rival", name="switch")
    assert summary.facts["drawn_in"] == 1
    assert "Drew in 1 bill beyond what was asked" in str(summary) and "sale (energy)" in str(summary)
    assert lines(billed, SPANS) == ["next,2024-04-16,2024-04-30", "sale,2024-04-01,2024-04-15"]
    assert billed.verify("switch").facts["verified"]


def test_neither_a_draft_nor_a_withdrawal_gives_a_day_two_bills(billed, tmp_path):
    billed.ingest(write_files(tmp_path, contracts=SWITCH))
    billed.bill(APRIL, as_of=JUNE, contracts="sale", name="shortened")
    billed.bill(APRIL, as_of=MAY, contracts="sale", name="whole-again", draft=True)
    assert billed.bill(APRIL, as_of=JUNE, contracts="next", name="newcomer").facts["drawn_in"] == 0
    with pytest.raises(Refusal, match="run newcomer has been published"):
        billed.publish("whole-again")
    with pytest.raises(Refusal, match="First withdraw newcomer"):
        billed.withdraw("shortened", reason="mistake")


def test_a_new_bill_names_no_other_senders_number_but_its_predecessors(billed, tmp_path):
    mended = (
        f"{name},{point},{to},{whose},ten,2013-01-01,,{LATE}"
        for name, point, to, whose in (("sale", "home", "rival", "ann"), ("shop", "shop", "heir", "cid"))
    )
    merged = "party_id,successor_id,first_day\nseller,heir,2024-05-01"
    billed.ingest(write_files(tmp_path, contracts="\n".join([CONTRACTS, *mended]), successions=merged))
    billed.bill(APRIL, as_of=JUNE)
    assert lines(billed, "SELECT supplier_id, replaces IS NULL FROM energy_bills") == ["heir,false", "rival,true"]


def test_a_portfolios_purchases_are_billed_once_however_its_members_are_billed(billed, tmp_path):
    """100 kW for a day at 1 c/kWh over spot is 24 €. At first the portfolio has no member, and is billed itself."""
    bought = f"{PURCHASES}\n1,,both,2024-04-01,2024-04-01,100,6,{EARLY}"
    billed.ingest(write_files(tmp_path, purchases=bought, prices=hourly_prices("2024-04-01T00:00+03:00", 24, 50)))
    billed.bill(APRIL, as_of=MAY, contracts="both")
    members = "portfolio_id,contract_id,first_day\nboth,sale,2013-01-01\nboth,shop,2013-01-01"
    billed.ingest(write_files(tmp_path, portfolio_members=members))
    shares = "SELECT contract_id, purchases_eur FROM energy_bills"
    assert billed.bill(APRIL, as_of=MAY, points="home").facts["drawn_in"] == 2
    assert lines(billed, shares) == ["sale,12", "shop,12"]

    billed.ingest(write_files(tmp_path, measurements=f"{VALUES}\nhome,2024-04-10T09:00:00Z,PT1H,300,{LATE}"))
    assert billed.bill(APRIL, as_of=JUNE, contracts="sale", name="again").facts["drawn_in"] == 1
    assert lines(billed, shares) == ["sale,18", "shop,6"]
    assert billed.verify("again").facts["verified"]


def test_a_month_that_has_not_begun_is_only_drafted(billed):
    with pytest.raises(Refusal, match="2099-01 had not begun"):
        billed.bill("2099-01")
    assert billed.bill("2099-01", draft=True, name="ahead").facts["energy_bills"] == 2
    with pytest.raises(Refusal, match="2099-01 had not begun"):
        billed.publish("ahead")


def test_billing_a_month_again_does_not_charge_what_was_waived(lake):
    lake.ingest(Path(__file__).parent / "faults" / "waiver-rebilled" / "load-1")
    lake.bill("2026-06", as_of="2026-07-12T21:00:00Z")
    lake.correct("august", until="2026-07-31T21:00:00Z")
    assert lake.bill("2026-06", as_of="2026-08-09T21:00:00Z", name="again").facts["waived_kwh"] == 5000
    lake.correct("september", until="2026-08-31T21:00:00Z")
    assert lines(lake, "SELECT sum(net_eur) FROM documents") == ["10"]
    assert all(lake.verify(run).facts["verified"] for run in ("again", "september"))


def test_a_waiver_makes_a_draft_stale_and_is_explained_and_can_be_lifted(billed, tmp_path):
    waiver = "metering_point_id,customer_id,first_day,last_day,reason,cancelled\nhome,ann,2024-04-01,2024-04-30,ours,"
    dearer = "product_id,first_day,kind,price_c_kwh\nten,2013-01-01,fixed,20"
    late = f"{VALUES}\nhome,2024-04-10T09:00:00Z,PT1H,300,{LATE}"
    billed.ingest(write_files(tmp_path, measurements=late, sales_products=dearer))
    billed.bill(APRIL, as_of=JUNE, name="again", draft=True)
    billed.ingest(write_files(tmp_path, waivers=waiver))
    with pytest.raises(Refusal, match="a waiver that bears on point home has changed"):
        billed.publish("again")
    billed.bill(APRIL, as_of=JUNE, name="again")
    explained = billed.explain(contract="sale", month=APRIL)
    assert "A waiver keeps 200" in str(explained) and not explained.warnings
    billed.ingest(write_files(tmp_path, waivers=f"{waiver}true"))
    assert billed.correct("lifted", until=JUNE).facts["net_eur"] == Decimal(40)


def test_an_export_leaves_a_customer_out_until_its_correction_is_taken_back(billed, tmp_path):
    late = f"{VALUES}\nhome,2024-04-10T09:00:00Z,PT1H,300,{LATE}"
    dearer = "product_id,first_day,kind,price_c_kwh\nten,2013-01-01,fixed,20"
    billed.ingest(write_files(tmp_path, measurements=late, sales_products=dearer))
    billed.correct("charged", until=JUNE)
    assert billed.bill(APRIL, as_of=JUNE, name="again").facts["corrections_to_take_back"] == 1

    def exported():
        summary = billed.export("again", out=tmp_path / "out", formats=["csv", "vouchers", "pdf"])
        files = {file.name: file for file in (tmp_path / "out" / "seller").iterdir()}
        texts = [file.read_text() for name, file in files.items() if name.endswith(".csv")]
        texts.append(" ".join(ZipFile(files["bill-pdf-0001.zip"]).namelist()))
        assert len(texts) == 5 and all("cid" in text for text in texts)
        return summary, ["ann" in text for text in texts]

    summary, has_ann = exported()
    assert not any(has_ann)
    assert (summary.facts["documents"], summary.facts["documents_left_out"]) == (2, 2)
    assert "Left out the documents and rows of 1 customer: ann" in str(summary)
    assert billed.export("again", out=tmp_path / "page", customer="ann").facts["files"] == 0
    billed.correct("for-another", until=JUNE, parties="grid")
    assert not any(exported()[1])
    billed.correct("taken-back", until=JUNE, parties="seller")
    summary, has_ann = exported()
    assert all(has_ann) and summary.facts["documents_left_out"] == 0
