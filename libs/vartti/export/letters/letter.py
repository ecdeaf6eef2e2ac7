"""An invoice, a credit note or a notice in its reader's words. HTML, PDF and Finvoice all show this, and so agree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import NamedTuple

from stdnum import iban

from vartti.common.schema import Row
from vartti.export.documents import Party
from vartti.export.letters.item import Item
from vartti.market.money import exact_sum, to_units
from vartti.market.words import Words
from vartti.rules.settlement.invoices import Line

Pairs = Sequence[tuple[str, str]]
"""Labels, each with its text."""
Table = Sequence[Sequence[str]]
"""A heading, and rows under it. Each has a name first, and then figures."""
_LARGEST_IN_A_BARCODE_EUR = 1_000_000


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
    is_self_billed: bool = False
    """The recipient is the seller, and the amounts are what the sender pays (the VAT Act, section 209 b)."""
    terms: Terms | None = None
    dated: date | None = None
    """Of a letter that has no terms."""
    days: tuple[date, date] | None = None
    point_id: str | None = None
    contract_id: str | None = None
    about: Mapping[str, str | None] = field(default_factory=dict)
    """Further facts, by the keys of their labels."""
    cancels: str | None = None
    stops: Terms | None = None
    """Those of the cancelled bill, if that was to be paid."""
    replaces: str | None = None
    corrects: Sequence[str] = ()
    banner: tuple[str, str] | None = None
    """A word and a sentence, where it is a draft, a copy or no longer in force."""
    is_void: bool = False
    paragraphs: Sequence[str] = ()
    figures: Pairs = ()
    """Shown beside the sum."""
    comparison: Table = ()
    """What was billed, and what is right."""
    items: Sequence[Item] = ()
    vat_lines: Sequence[Line] = ()
    why_no_vat: str | None = None
    reverse_charge: bool = False
    notes: Sequence[str] = ()
    rights: Sequence[str] = ()
    """What the law has the customer told."""
    daily_kwh: Sequence[Decimal] = ()
    """For each day of the month."""
    last_years_kwh: Mapping[int, Decimal] = field(default_factory=dict)
    """By the day's place in the month."""

    @property
    def seller(self) -> Party:
        return self.recipient if self.is_self_billed else self.sender

    @property
    def buyer(self) -> Party:
        return self.sender if self.is_self_billed else self.recipient

    @cached_property
    def net_eur(self) -> Decimal:
        return exact_sum(line.net_eur for line in self.vat_lines)

    @cached_property
    def vat_eur(self) -> Decimal:
        return exact_sum(line.vat_eur for line in self.vat_lines)

    @cached_property
    def gross_eur(self) -> Decimal:
        return exact_sum((self.net_eur, self.vat_eur))

    @property
    def is_payable(self) -> bool:
        return self.terms is not None and self.gross_eur > 0 and not self.is_void

    @property
    def headline(self) -> tuple[str, str]:
        gets_money = (self.gross_eur < 0) != self.is_self_billed
        direction = "to_nothing" if not self.gross_eur else "to_receive" if gets_money else "to_pay"
        return self.words(direction), self.words.eur(self.gross_eur.copy_abs())

    @property
    def facts(self) -> Pairs:
        words, day = self.words, self.terms.invoice_day if self.terms else self.dated
        given = {
            "number": self.terms and self.terms.number,
            "dated": day and words.day(day),
            **({"sold_by": self.seller.title, "bought_by": self.buyer.title} if self.is_self_billed else {}),
            "customer": self.recipient.party_id,
            "point": self.point_id,
            "contract": self.contract_id,
            **self.about,
            "days": self.days and words.days(*self.days),
            "cancels": self.cancels,
            "replaces": self.replaces,
            "corrects": ", ".join(self.corrects),
        }
        return [(words(key), text) for key, text in given.items() if text]

    @property
    def specification(self) -> Table:
        """The items. A consumer gets their prices with VAT too, as on Finnish Energy's sample bills."""
        words = self.words
        prices = {"unit_price": False} if self.to_a_business else {"price_with_vat": True, "price_without_vat": False}
        rows = [
            (
                *(item.name, item.quantity_text(words)),
                *(item.price_text(words, with_vat) for with_vat in prices.values()),
                words.number(item.net_eur),
            )
            for item in self.items
        ]
        return [(words("charge"), words("quantity"), *map(words, prices), "€"), *rows]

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
    def closing(self) -> list[str]:
        """The sender's own text, whom to ask, and the customer's rights."""
        return [*self.sender.closing(self.words), *self.rights]

    @property
    def payment(self) -> Pairs:
        """How it is paid, if it is to be."""
        if not (self.terms and self.is_payable):
            return []
        account = " · ".join(filter(None, (self.seller.iban, self.seller.bic))) if self.seller.iban else None
        given = {"due": self.words.day(self.terms.due_day), "reference": self.terms.reference, "account": account}
        return [(self.words(key), text) for key, text in given.items() if text]

    @property
    def barcode(self) -> str | None:
        """The 54 digits of Finance Finland's bank barcode, version 4. It takes only a Finnish account."""
        if not (self.terms and self.is_payable) or self.is_self_billed:
            return None
        if not (account := account_of(self.seller.iban) or "").startswith("FI"):
            return None
        cents = to_units(self.gross_eur, 2)
        cents *= self.gross_eur < _LARGEST_IN_A_BARCODE_EUR
        return f"4{account[2:]}{cents:08d}000{self.terms.reference:0>20}{self.terms.due_day:%y%m%d}"


@lru_cache(maxsize=1024)
def account_of(given: str | None) -> str | None:
    """Gives an IBAN without its spaces, if it is valid."""
    return iban.compact(given) if given and iban.is_valid(given) else None
