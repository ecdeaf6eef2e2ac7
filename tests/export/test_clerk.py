"""A billing clerk's months on a real lake: bills, a cancellation and corrections, as they are sent and asked about."""

import shutil
from decimal import Decimal
from pathlib import Path
from zipfile import ZipFile

import pypdfium2
import pytest

from tests.billing.test_bill_and_correct import lines
from tests.export.samples import texts
from tests.rules.billing.kernels import Small, write_files
from vartti import Lake, Refusal
from vartti.spark.frames import rows_of

pytestmark = pytest.mark.slow
ACCOUNT, NEW_ACCOUNT = "FI2112345600000785", "FI4950009420028730"
PARTY = "party_id,name,business_id,street,post_code,town,iban,bic,einvoice_address,einvoice_operator,language"
COMPANY = f"0112038-9,Katu 1,00100,Helsinki,{ACCOUNT},NDEAFIHH,003701120389,NDEAFIHH,en"
VALUES = "metering_point_id,start,resolution,kwh,registered_at"


def april(point, year, kwh):
    return [f"{point},{year}-04-{day:02}T09:00:00Z,PT1H,{kwh},{year}-04-{day:02}T23:00:00Z" for day in range(1, 31)]


MARKET = {
    "metering_points": f"""metering_point_id,first_day,grid_area_id,kind,street,town,registered_at
        home,2013-01-01,area,consumption,Ranta 2,Oulu,{Small.EARLY}
        flat,2013-01-01,area,consumption,,,{Small.EARLY}""",
    "contracts": f"""{Small.START["contracts"]}
        before,flat,seller,eve,ten,2013-01-01,{Small.EARLY}
        moved-in,flat,seller,bob,ten,2024-01-01,{Small.EARLY}""",
    "sales_products": "product_id,first_day,kind,price_c_kwh,name\nten,2013-01-01,fixed,10,Steady",
    "network_products": "product_id,first_day,dso_id,basic_eur,peak_c_kwh,name\nnet,2013-01-01,grid,5,3,General",
    "network_contracts": "contract_id,metering_point_id,customer_id,product_id,first_day\nwire,home,ann,net,2013-01-01",
    "grid_areas": Small.START["grid_areas"],
    "parties": f"""{PARTY},phone,email,einvoice_payment_id,bill_note,number_prefix
        seller,Seller Oy,{COMPANY},09 1,seller@example.com,SAHKO,Thank you.,
        grid,Grid Oy,{COMPANY},09 2,grid@example.com,SIIRTO,,
        ann,Ann,,Tie 1,00100,Helsinki,,,{NEW_ACCOUNT},OKOYFIHH,en,,,,,
        bob,Bob,,Tie 2,00100,Helsinki,,,{NEW_ACCOUNT},OKOYFIHH,en,,,,,""",
    "measurements": "\n".join(
        [VALUES, *(row for point in ("home", "flat") for row in (*april(point, 2023, 2), *april(point, 2024, 3)))]
    ),
}


@pytest.fixture
def billed(made_once, spark, tmp_path):
    def make(folder):
        lake = Lake(folder, spark)
        lake.ingest(write_files(folder.with_name("clerks-files"), **MARKET))
        lake.bill("2024-04", as_of="2024-05-15T00:00Z", name="april")

    return Lake(shutil.copytree(made_once("clerks-april", make)[0], tmp_path / "lake"), spark)


def sent(folder, pattern):
    """Each letter by its recipient."""
    [archive] = map(ZipFile, folder.glob(pattern))
    return {Path(name).stem.partition("-")[2] + "+" * nth: archive.read(name) for nth, name in _numbered(archive)}


def _numbered(archive):
    whose = [Path(name).stem.partition("-")[2] for name in archive.namelist()]
    return [(whose[:at].count(whose[at]), name) for at, name in enumerate(archive.namelist())]


def page(pdf):
    return " ".join(" ".join(one.get_textpage().get_text_range() for one in pypdfium2.PdfDocument(pdf)).split())


def test_bills_are_whole_and_a_cancellation_stops_the_payment(billed, tmp_path):
    assert billed.export("april", out=tmp_path / "first", formats=["finvoice", "pdf"]).warnings == []
    bills, pages = (sent(tmp_path / "first", f"seller/*{form}*") for form in ("finvoice", "pdf"))
    assert [texts(bill, "SpecificationIdentifier") for bill in bills.values()] == [["EN16931"]] * 2
    for said in (
        "Product Steady",
        "Ranta 2, Oulu",
        "From 1 Jan 2013",
        "A year earlier, in part 60.00 kWh",
        "Thank you.",
        "09 1",
    ):
        assert said in page(pages["ann"])
    assert "A year earlier" not in page(pages["bob"])  # that was eve's
    network = page(sent(tmp_path / "first", "grid/*pdf*")["ann"])
    assert "Product General" in network and "class 1" in network and "A year earlier, in part 60.00 kWh" in network

    late = f"{VALUES}\nhome,2024-04-10T09:00:00Z,PT1H,13,2024-05-20T00:00:00Z"
    billed.ingest(
        write_files(tmp_path, measurements=late, parties=f"party_id,name,iban\nseller,Seller Oy,{NEW_ACCOUNT}")
    )
    billed.bill("2024-04", as_of="2024-06-01T00:00Z", name="again", parties="seller")
    billed.export("again", out=tmp_path / "second", formats="finvoice")
    by_origin = {texts(one, "OriginCode")[0]: one for one in sent(tmp_path / "second", "seller/*.zip").values()}
    for tag in ("EpiRemittanceInfoIdentifier", "EpiDateOptionDate", "EpiAccountID", "EpiPaymentInstructionId"):
        assert texts(by_origin["Cancel"], tag) == texts(bills["ann"], tag) != []
    assert texts(by_origin["Original"], "EpiAccountID") == [NEW_ACCOUNT]
    [number] = texts(by_origin["Cancel"], "InvoiceNumber")
    [explained] = billed.explain(document=number).facts["bills"]
    assert (explained["is_cancellation"], explained["gross_eur"]) == (True, Decimal("-11.16"))
    shown = billed.export("again", out=tmp_path, customer="ann").facts["statements"]["ann"]
    assert "A year earlier" in (text := Path(shown).read_text("utf-8")) and "Do not pay bill" in text


def test_a_clerk_corrects_one_point_leaves_what_is_small_and_explains_a_number(billed, tmp_path):
    late = (
        "home,2024-04-10T09:00:00Z,PT1H,53,2024-06-01T00:00:00Z\nflat,2024-04-10T09:00:00Z,PT1H,13,2024-06-01T00:00:00Z"
    )
    billed.ingest(write_files(tmp_path, measurements=f"{VALUES}\n{late}"))
    with pytest.raises(Refusal, match="no metering point hom"):
        billed.correct("typo", points="hom")
    assert billed.correct("call", until="2024-07-01T00:00Z", points="home").facts["corrections"] == 2
    facts = billed.correct("july", until="2024-07-02T00:00Z", min_eur=5).facts
    assert (facts["corrections"], facts["notices"], facts["deferred_eur"]) == (0, 1, Decimal("1.24"))
    assert billed.correct("august", until="2024-08-01T00:00Z").facts["net_eur"] == 1  # nothing has touched it since
    assert all(billed.verify(name).facts["verified"] for name in ("call", "july"))
    corrected = """SELECT fix.run, bill.contract_id FROM documents fix JOIN documents bill
                   ON fix.sender_id = bill.sender_id AND fix.corrects = array(bill.number)"""
    assert lines(billed, corrected) == ["august,moved-in", "call,sale", "call,wire"]

    assert billed.export("call", out=tmp_path / "out", formats=["csv", "finvoice", "pdf"]).warnings == []
    correction, notice = (page(sent(tmp_path / "out", f"grid/{kind}-pdf*")["ann"]) for kind in ("correction", "notice"))
    for said in (
        "Corrects 1",
        "Consumption 90 kWh 140 kWh +50 kWh",
        "Electricity tax 2.03 € 3.16 € +1.13 €",
        "2.253 c/kWh",
    ):
        assert said in correction
    for said in ("Dated", "documents: 2.", "wrong factor", "grid@example.com"):
        assert said in notice
    assert '"[""1""]"' in (tmp_path / "out/grid/correction-documents-0001.csv").read_text("utf-8")
    shown = billed.export("call", out=tmp_path, customer="ann").facts["statements"]["ann"]
    assert "documents: 2, 3." in Path(shown).read_text("utf-8")

    with pytest.raises(Refusal, match=r"grid, seller\. Give --sender"):
        billed.explain(document=2)
    [explained] = billed.explain(document=2, sender="grid").facts["corrections"]
    assert (explained["part"], explained["corrects"], explained["matches_stored"]) == ("network", ["1"], True)
    billed.withdraw("august", reason="too early")
    with pytest.raises(Refusal, match="withdrawn"):
        billed.explain(document=4)


def test_another_systems_bills_are_held_against_a_billing(billed, tmp_path):
    (theirs := tmp_path / "theirs.csv").write_text("Contract_ID;net_eur\nsale;4,00\nsale;5,05\nstranger;1\n")
    result = billed.reconcile(theirs, run="april", out=tmp_path / "all.csv")
    assert result.facts["eur_by_class"] == {"amount": Decimal("0.05"), "only_theirs": 1, "only_ours": -9}
    assert result.facts["difference_eur"] == Decimal("-7.95") and "bills of grid" in result.warnings[0]
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 4
    ours = rows_of(billed.view("network_bills"))[0]
    theirs.write_text(f"contract_id,net_eur\nwire,{ours['net_eur']}\n")
    agreed = billed.reconcile(theirs, run="april", supplier="grid")
    assert (agreed.facts["differences"], agreed.warnings) == (0, [])


def test_a_settlements_invoice_names_the_one_that_it_revises(billed, tmp_path):
    prices = "start,resolution,eur_per_mwh\n2024-04-10T09:00:00Z,PT1H,100"
    late = "home,2024-04-10T09:00Z,PT1H,1003,2024-06-01T00:00Z\nhome,2024-04-10T09:00Z,PT1H,503,2024-07-10T00:00Z"
    billed.ingest(write_files(tmp_path, prices=prices, measurements=f"{VALUES}\n{late}"))
    for name, cutoff in (("first", "2024-07-01T00:00Z"), ("second", "2024-08-01T00:00Z")):
        billed.settle(cutoff=cutoff, name=name)
    invoices = "SELECT number, net_eur, corrects[0] AS first FROM documents WHERE subject = 'settlement'"
    assert lines(billed, invoices) == ["2,100,", "3,-50,2"]
    billed.export("second", out=tmp_path / "out", parties="seller", formats=["finvoice", "html"])
    [credit] = (path.read_bytes() for path in tmp_path.glob("out/seller/finvoice*"))
    assert texts(credit, "OriginalInvoiceNumber") == ["2"]
    assert "grid@example.com" in (tmp_path / "out/seller/statement.html").read_text("utf-8")
    assert billed.explain(document=3, sender="grid").facts["gross_eur"] == -62

    header = "metering_point_id,day,delta_kwh,amount_eur"
    (theirs := tmp_path / "days.csv").write_text(f"{header}\nhome,10.4.2024,1000,100.004\n")
    assert billed.reconcile(theirs, run="first").facts["differences"] == 0
    theirs.write_text(f"{header}\nhome,2024-04-10,1000,101\nflat,2024-04-11,20,2\n")
    facts = billed.reconcile(theirs, run="first", supplier="seller").facts
    assert (facts["difference_eur"], facts["eur_by_class"]["price"], facts["eur_by_class"]["one_side"]) == (3, 1, 2)


def test_a_long_address_is_whole_and_a_name_in_boxes_is_told_of(lake, tmp_path):
    faults = Path(__file__).with_name("faults")
    lake.ingest(faults / "finvoice-address-cut", as_settled=True)
    lake.bill("2026-03", name="march")
    lake.export("march", out=tmp_path / "out", formats="finvoice")
    [bill] = sent(tmp_path / "out", "*/*.zip").values()
    given = (faults / "finvoice-address-cut" / "parties.csv").read_text("utf-8").splitlines()[2].split(";")
    assert [" ".join(texts(bill, tag)) for tag in ("BuyerOrganisationName", "BuyerStreetName")] == [given[1], given[3]]
    lake.ingest(faults / "pdf-name-in-boxes" / "parties.csv")
    [warning] = lake.export("march", out=tmp_path / "out", formats="pdf").warnings
    assert "of buyer" in warning and "pdf_font" in warning
