"""Letters from rows in plain values, and readers of their pages."""

from datetime import date
from decimal import Decimal

import pypdfium2
from lxml import html

from tests.export.samples import DSO, STAMP
from vartti.export.documents import Party
from vartti.export.letters.bills import bill_letter
from vartti.export.letters.corrections import correction_letter, notice_letter
from vartti.export.pages.customer import letters_page
from vartti.export.pages.pdf import letter_pdf
from vartti.lake.tables.billing import BILLS, CORRECTIONS
from vartti.market.words import Words

TERMS = {"number": "7", "invoice_day": date(2024, 5, 3), "due_day": date(2024, 5, 17), "reference": "10000074"}
ORIGINAL = {"number": "3", "invoice_day": date(2024, 5, 1), "due_day": date(2024, 5, 15), "reference": "10000032"}
ROUTED = {"einvoice_address": "003701120389", "einvoice_operator": "OPERATOR"}
SENDER = DSO._replace(**ROUTED, phone="09 123", email="help@example.com", einvoice_payment_id="SAHKO")
_AT_A_BANK = {"einvoice_address": "FI49 5000 9420 0287 30", "einvoice_operator": "OKOYFIHH"}
CONSUMER = Party("c", "Asiakas", street="Tie 1", post_code="00100", town="Helsinki", **_AT_A_BANK)
FARM = CONSUMER._replace(
    name="Tila Oy", business_id="2077474-0", iban="FI4950009420028730", bic="OKOYFIHH", einvoice_address="003720774740"
)


def amounts(sign=1, **texts):
    return {name: sign * Decimal(text) for name, text in texts.items()}


def bill(name="Asiakas", language="en", sign=1, sender=SENDER, to=None, **values):
    sums = amounts(sign, kwh="100", energy_eur="10", margin_eur="0.5", net_eur="10.5", vat_eur="2.52")
    row = dict.fromkeys(BILLS.names) | TERMS | sums
    row |= {"dataset": "energy" if sign > 0 else "cancellations", "kind": "energy", "month": "2024-04"}
    row |= {"contract_id": name, "metering_point_id": "643000000000000016", "vat_pct": Decimal(24), "complete": True}
    row |= {"first_day": date(2024, 4, 1), "last_day": date(2024, 4, 30), "daily": [3_000_000] * 20 + [4_000_000] * 10}
    row |= {} if sign > 0 else {"cancels": "3", "original": ORIGINAL}
    return bill_letter(row | values, sender, to or CONSUMER._replace(name=name), Words(language))


def sale(kind, language="en", sign=1, energy_eur="-10", **values):
    """A producer's 100 kWh, less a margin of 0.50 € and a fee of 2 €."""
    net_eur = Decimal(energy_eur) + Decimal("2.5")
    vat_eur = (net_eur if kind == "business" else 2) * Decimal("0.24")
    sums = amounts(sign, energy_eur=energy_eur, monthly_fee_eur="2", net_eur=net_eur, vat_eur=vat_eur)
    to = values.pop("to", FARM if kind == "business" else CONSUMER)
    return bill(language=language, sign=sign, to=to, kind="production", customer_kind=kind, **sums, **values)


def correction(name="Asiakas", language="en", corrected_kwh=-100, sender=SENDER, **values):
    """A notice of 100 kWh too much, and the credit note beside it."""
    day, parties = date(2024, 4, 10), (sender, CONSUMER._replace(name=name), Words(language))
    row = dict.fromkeys(CORRECTIONS.names) | {"metering_point_id": name, "first_day": day, "last_day": day, "day": day}
    row |= {"part": "energy", "subject": "energy", "ground": "old_supplier", "charges": None}
    line = amounts(vat_pct="24", net_eur="-7.00", vat_eur="-1.68")
    credit = row | TERMS | {"lines": [line], "status": "credit_note", "delta_kwh": Decimal(corrected_kwh)} | values
    notice = credit | {"delta_kwh": Decimal(-100), "dated": TERMS["invoice_day"], "documents": [credit]}
    return [notice_letter(notice, *parties, [credit]), correction_letter(credit, *parties)]


def network_correction(language="en", **values):
    """The second credit on a bill of 1,000 kWh, which had 200 too many. The first was of 3 €."""
    figures = ("billed_kwh", "delta_kwh", "billed_eur", "net_eur")
    listed = {
        "energy": (1000, -200, "27.47", "-5.49"),
        "power": (0, 0, "12", "0"),
        "tax": (1000, -200, "22.53", "-4.51"),
    }
    charges = [
        {
            "charge": charge,
            "change_price": 22_530 if charge == "tax" else None,
            **amounts(vat_pct="24", **dict(zip(figures, numbers, strict=True))),
        }
        for charge, numbers in (*listed.items(), (None, (0, 0, "0", "3")))
    ]
    about = {"part": "network", "subject": "network", "ground": "current", "cause_kind": "estimates_replaced"}
    return correction("643000000000000016", language, charges=charges, corrects=["2", "5"], **about, **values)


def read(*letters):
    return " ".join(" ".join(html.fromstring(letters_page(STAMP, letters)).find("body").itertext()).split())


def pdf_text(letter, **how):
    return " ".join(
        " ".join(
            page.get_textpage().get_text_range() for page in pypdfium2.PdfDocument(letter_pdf(letter, **how))
        ).split()
    )
