"""An invoice, a credit note or a notice in its reader's words. HTML, PDF and Finvoice all show this, and so agree."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple

from stdnum import iban

from vartti.common.schema import Row
from vartti.export.documents import Party
from vartti.market.money import exact_sum, rounded, to_units
from vartti.market.words import Words
from vartti.rules.settlement.invoices import Line

Unit = Literal["kWh", "kW", "month", "day"]
Pairs = Sequence[tuple[str, str]]
"""Labels, each with its text."""
PRICE_PLACES = 8
_LARGEST_IN_A_BARCODE_EUR = 1_000_000


class Item(NamedTuple):
    """A line of an invoice, without VAT."""

    name: str
    net_eur: Decimal
    vat_pct: Decimal
    quantity: Decimal | None = None
    unit: Unit = "kWh"
    price_eur: Decimal | None = None
    """Of one unit. Empty where no one price leads from the quantity to the amount."""

    @classmethod
    def of(
        cls,
        name: str,
        net_eur: Decimal,
        vat_pct: Decimal,
        quantity: Decimal | None,
        unit: Unit = "kWh",
        price_eur: Decimal | Fraction | None = None,
    ) -> "Item":
        """Keeps the given price if it leads to the amount, within rounding. Else the price is amount ÷ quantity."""
        if not quantity:
            return cls(name, net_eur, vat_pct)
        mean = Fraction(net_eur) / Fraction(quantity)
        fits = price_eur is not None and abs(mean - Fraction(price_eur)) <= abs(
            1 / Fraction(quantity)
        ) / 100 + Fraction(1, 10**6)
        return cls(
            name,
            net_eur,
            vat_pct,
            quantity,
            unit,
            rounded(price_eur if fits and price_eur is not None else mean, PRICE_PLACES),
        )

    def quantity_text(self, words: Words) -> str:
        if self.quantity is None:
            return ""
        unit = words("unit_days") if self.unit == "day" and abs(self.quantity) != 1 else self.unit_text(words)
        return f"{words.short(self.quantity, 3)} {unit}"

    def price_text(self, words: Words) -> str:
        if self.price_eur is None:
            return ""
        if self.unit == "kWh":
            return f"{words.short(rounded(Fraction(self.price_eur) * 100, 4), 4, 2)} c/kWh"
        return f"{words.short(self.price_eur, 4, 2)} €/{self.unit_text(words)}"

    def unit_text(self, words: Words) -> str:
        return self.unit if self.unit.startswith("kW") else words(f"unit_{self.unit}")


class Terms(NamedTuple):
    """What a document gets when it is published."""

    number: str
    reference: str
    invoice_day: date
    due_day: date

    @classmethod
    def of(cls, row: Row) -> "Terms | None":
        return None if row["number"] is None else cls(*(row[name] for name in cls._fields))


@dataclass(frozen=True, kw_only=True)
class Letter:
    words: Words
    title: str
    sender: Party
    recipient: Party
    to_a_business: bool = False
    terms: Terms | None = None
    days: tuple[date, date] | None = None
    point_id: str | None = None
    contract_id: str | None = None
    cancels: str | None = None
    replaces: str | None = None
    banner: tuple[str, str] | None = None
    """A word and a sentence, where it is a draft, a copy or no longer in force."""
    is_void: bool = False
    paragraphs: Sequence[str] = ()
    figures: Pairs = ()
    """Shown beside the sum."""
    items: Sequence[Item] = ()
    vat_lines: Sequence[Line] = ()
    why_no_vat: str | None = None
    reverse_charge: bool = False
    notes: Sequence[str] = ()
    daily_kwh: Sequence[Decimal] = ()
    """For each day of the month."""

    @property
    def net_eur(self) -> Decimal:
        return exact_sum(line.net_eur for line in self.vat_lines)

    @property
    def vat_eur(self) -> Decimal:
        return exact_sum(line.vat_eur for line in self.vat_lines)

    @property
    def gross_eur(self) -> Decimal:
        return exact_sum((self.net_eur, self.vat_eur))

    @property
    def is_payable(self) -> bool:
        return self.terms is not None and self.gross_eur > 0 and not self.is_void

    @property
    def headline(self) -> tuple[str, str]:
        direction = "to_receive" if self.gross_eur < 0 else "to_pay" if self.gross_eur else "to_nothing"
        return self.words(direction), self.words.eur(self.gross_eur.copy_abs())

    @property
    def facts(self) -> Pairs:
        words, terms = self.words, self.terms
        given = {
            "number": terms and terms.number,
            "dated": terms and words.day(terms.invoice_day),
            "customer": self.recipient.party_id,
            "point": self.point_id,
            "contract": self.contract_id,
            "days": self.days and words.days(*self.days),
            "cancels": self.cancels,
            "replaces": self.replaces,
        }
        return [(words(key), text) for key, text in given.items() if text]

    @property
    def sums(self) -> Pairs:
        """The rows under the items, down to the total."""
        words = self.words
        vats = [
            (words("vat_on", rate=words.percent(line.vat_pct), base=words.eur(line.net_eur)), line.vat_eur)
            if len(self.vat_lines) > 1
            else (words("vat_at", rate=words.percent(line.vat_pct)), line.vat_eur)
            for line in self.vat_lines
        ]
        rows = [(words("without_vat"), self.net_eur), *vats, (words("total"), self.gross_eur)]
        return [(label, words.number(amount)) for label, amount in rows]

    @property
    def payment(self) -> Pairs:
        """How it is paid, if it is to be."""
        if not (self.terms and self.is_payable):
            return []
        account = " · ".join(filter(None, (self.sender.iban, self.sender.bic))) if self.sender.iban else None
        given = {"due": self.words.day(self.terms.due_day), "reference": self.terms.reference, "account": account}
        return [(self.words(key), text) for key, text in given.items() if text]

    @property
    def barcode(self) -> str | None:
        """The 54 digits of Finance Finland's bank barcode, version 4. It takes only a Finnish account."""
        account = iban.compact(self.sender.iban or "")
        if not (self.terms and self.is_payable and account.startswith("FI") and is_account(account)):
            return None
        cents = to_units(self.gross_eur, 2)
        cents *= self.gross_eur < _LARGEST_IN_A_BARCODE_EUR
        return f"4{account[2:]}{cents:08d}000{self.terms.reference:0>20}{self.terms.due_day:%y%m%d}"


is_account = lru_cache(maxsize=1024)(iban.is_valid)
