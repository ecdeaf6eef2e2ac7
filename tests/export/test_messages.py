from decimal import Decimal

import pytest

from tests.export.samples import (
    DSO,
    QUARTERS,
    STAMP,
    SUPPLIER,
    assert_valid,
    batches,
    numbers,
    quarter,
    share,
    texts,
)
from tests.shared import needs_shared
from vartti.export.basis import f19_accounts
from vartti.export.files.destination import safe_names
from vartti.export.messages.f19 import Message
from vartti.export.messages.settlement_messages import SettlementMessages

ROUTED = {"einvoice_address": "003701120389", "einvoice_operator": "OPERATOR"}
HUGE = [quarter("2024-01-05", "0", "250000000.5", "-1896"), quarter("2024-01-05", "1", "2", "5", before="-3", number=1)]
ODD = [row | {"supplier_id": "<script>&", "grid_area_id": "]]>", "metering_point_id": "a\x01"} for row in QUARTERS]


def f19(rows, party="supplier", stamp=STAMP, size=2):
    accounts = f19_accounts(share(rows, party))[0]["dso"]
    details = b"".join(Message(stamp, "dso", party, 1, accounts).quarters(batches(rows, size)))
    return Message(stamp, "dso", party, 0, accounts).totals(), details


def messages(own):
    made = SettlementMessages({own.party_id: own}, safe_names(own.parties))
    return [file for name, file in made.files[own.party_id].items() if name.startswith("finvoice")], made.warnings()


def test_f19_adds_up_and_has_a_transaction_for_each_point():
    totals, details = f19(QUARTERS)
    assert numbers(totals, "TotalAmount") == [Decimal("97.10")]
    assert numbers(totals, "Energy") == [Decimal("2400.499999")]
    assert texts(totals, "Start") + texts(totals, "End") == ["2024-08-30T21:00:00Z", "2024-09-02T21:00:00Z"]
    assert texts(details, "MeteringPointType") == ["AG01", "AG02"]
    old, new, delta = (numbers(details, tag) for tag in ("OldQty", "NewQty", "DeltaQty"))
    assert delta == [row["delta_kwh"] for row in QUARTERS] == [b - a for a, b in zip(old, new, strict=True)]
    assert f19(QUARTERS, size=1) == f19(QUARTERS, size=9)


def test_f19_cuts_numbers_past_its_limit_into_pieces_that_add_up():
    totals, details = f19(HUGE)
    assert sum(numbers(totals, "TotalAmount")) == Decimal("-474000000.94")
    assert sum(numbers(totals, "Energy")) == sum(numbers(details, "DeltaQty")) == Decimal("250000004.5")
    assert texts(details, "OldQty") == []


@needs_shared
@pytest.mark.parametrize("rows", [QUARTERS, HUGE, ODD, [QUARTERS[0] | {"eur_per_mwh": None, "reason": "supplier"}]])
@pytest.mark.parametrize("party", ["dso", "brp"])
def test_f19_is_valid(rows, party):
    for content in f19(rows, party, STAMP._replace(draft=party == "brp")):
        assert_valid("f19", content)


def test_an_id_that_f19_cannot_carry_is_left_out_with_a_warning():
    rows = [*QUARTERS, QUARTERS[0] | {"supplier_id": "fourteen-chars"}]
    assert f19(rows, "dso") == f19(QUARTERS, "dso")
    assert any("F19 leaves out all that concerns fourteen-chars" in said for said in messages(share(rows, "dso"))[1])


@needs_shared
@pytest.mark.parametrize(
    ("rows", "seller", "buyer"),
    [
        (QUARTERS, DSO._replace(**ROUTED), DSO._replace(party_id="supplier", **ROUTED)),
        (HUGE, DSO._replace(bic="x", street=None, business_id="9" * 40), SUPPLIER),
        (QUARTERS, DSO._replace(name="<script>\x01" * 20, street="x" * 99), SUPPLIER._replace(name="=1+1", town="Y")),
    ],
)
def test_finvoice_is_valid(rows, seller, buyer):
    [content], _ = messages(share(rows, parties=(seller, buyer)))
    assert_valid("finvoice", content)


def test_finvoice_has_the_invoices_sums():
    [content], warnings = messages(share(parties=(DSO._replace(**ROUTED), DSO._replace(party_id="supplier", **ROUTED))))
    assert warnings == []
    assert texts(content, "VatRatePercent") == ["24", "25,5"]
    assert texts(content, "VatBaseAmount") == texts(content, "RowVatExcludedAmount") == ["10,01", "87,10"]
    assert texts(content, "InvoiceTotalVatIncludedAmount") == texts(content, "EpiInstructedAmount") == ["121,72"]
    assert texts(content, "EpiAccountID") == ["FI2112345600000785"]
    assert texts(content, "SellerOrganisationTaxCode") == ["FI01120389"]
    required = ("SpecificationIdentifier", "InvoiceTypeCodeUN", "EpiPaymentMeansCode", "RowPositionIdentifier")
    assert [texts(content, tag) for tag in required] == [["EN16931"], ["380"], ["58"], ["1", "2"]]
    assert texts(content, "SellerAccountID") == ["FI2112345600000785"]
    [credit], warnings = messages(share(HUGE))
    assert texts(credit, "InvoiceTypeCode") == ["INV02"]
    assert numbers(credit, "EpiInstructedAmount")[0] < 0
    assert "no routing" in warnings[-1]


@pytest.mark.parametrize(
    ("parties", "cause"),
    [
        ((DSO._replace(iban=None), SUPPLIER), "dso has no iban"),
        ((DSO._replace(iban="FI00 1234 5600 0007 85"), SUPPLIER), "dso has no valid iban"),
        ((DSO,), "supplier has no name"),
    ],
)
def test_a_party_that_lacks_something_gets_a_warning_and_no_file(parties, cause):
    files, warnings = messages(share(parties=parties))
    assert files == []
    assert cause in warnings[0]


def test_a_buyer_abroad_and_a_seller_without_a_business_id_are_warned_of():
    abroad = DSO._replace(party_id="supplier", country="se", **ROUTED)
    [content], warnings = messages(share(parties=(DSO._replace(business_id=None, **ROUTED), abroad)))
    assert texts(content, "CountryCode") == ["FI", "SE"]
    assert ["business_id" in warnings[0], "reverse_charge" in warnings[1]] == [True, True]


def test_a_number_too_long_for_finvoice_is_not_cut():
    own = share()
    own.invoices[0] = own.invoices[0]._replace(number="P" * 20 + "1")
    files, warnings = messages(own)
    assert files == []
    assert "number_prefix" in warnings[0]


@pytest.mark.parametrize("own", [share(stamp=STAMP._replace(draft=True)), share(QUARTERS[:1]), share(party="brp")])
def test_drafts_small_sums_and_brps_have_no_finvoice(own):
    assert messages(own) == ([], [])
