"""A supplier that is established abroad is invoiced without VAT."""

from decimal import Decimal

import pytest

from tests.export.samples import assert_valid, csv_rows, texts
from tests.rules.billing.kernels import Small, write_files
from vartti import Refusal

PARTIES = "party_id,name,iban,country,language,reverse_charge"


@pytest.mark.slow
def test_its_invoices_and_files_bear_no_vat_and_an_earlier_run_keeps_its_own(lake, tmp_path):
    def load(**files):
        lake.ingest(write_files(tmp_path, **files))

    def measured(kwh, at):
        return f"metering_point_id,start,resolution,kwh,registered_at\nhome,2024-04-10T09:00:00Z,PT1H,{kwh},{at}T12:00Z"

    prices = "start,resolution,eur_per_mwh\n2024-04-10T09:00:00Z,PT1H,100"
    parties = f"{PARTIES}\ngrid,Verkko Oy,FI2112345600000785,,fi,\nseller,Elhandel AB,,SE,en,"
    load(**Small.START, prices=prices, parties=parties)
    load(measurements=measured(1100, "2024-06-01"))
    lake.settle("2024-09-30")
    load(measurements=measured(3100, "2024-11-01"))
    lake.settle("2025-03-31", draft=True)
    load(parties=f"{PARTIES}\nseller,Elhandel AB,,SE,en,yes")
    with pytest.raises(Refusal, match="reverse_charge has changed for seller"):
        lake.publish("2025-03-31")
    assert any("Elhandel AB is now invoiced without VAT" in one for one in lake.settle("2025-03-31").warnings)
    load(parties="party_id,name,country,language\nseller,Elhandel i Sverige AB,SE,en")
    assert lake.view("parties").where("party_id = 'seller'").first().reverse_charge
    load(parties=f"{PARTIES}\nseller,Elhandel AB,,SE,en,")
    assert any("now invoiced with VAT" in one for one in lake.settle("2025-09-30", draft=True).warnings)
    lake.nightly()
    lake.export(accrual="2024-04", out=tmp_path / "accrual")
    vouchers = csv_rows(tmp_path / "accrual" / "grid", "*.csv")
    assert {(Decimal(row["vat_pct"]), Decimal(row["debit_eur"] or row["credit_eur"])) for row in vouchers} == {
        (24, 100),
        (0, 200),
    }

    finvoices = []
    for run, net_eur, vat_eur, code in (("2024-09-30", 100, 24, "S"), ("2025-03-31", 200, 0, "AE")):
        [invoice] = lake.view("invoices").where(f"run = '{run}'").collect()
        assert (invoice.net_eur, invoice.vat_eur) == (net_eur, vat_eur)
        assert lake.verify(run).facts["verified"]
        warnings = lake.export(run, out=tmp_path / run).warnings
        assert any("abroad" in warning for warning in warnings) == bool(vat_eur)
        folder = tmp_path / run / "seller"
        assert {Decimal(row["vat_pct"]) for row in csv_rows(folder, "basis-*.csv")} == {vat_eur}
        [finvoice] = (path.read_bytes() for path in folder.glob("finvoice-*.xml"))
        assert texts(finvoice, "VatCode") == texts(finvoice, "RowVatCode") == [code]
        for document in (finvoice, (folder / "statement.html").read_bytes()):
            assert (b"Reverse charge" in document) == (not vat_eur)
        finvoices.append(finvoice)
    for finvoice in finvoices:
        assert_valid("finvoice", finvoice)
