"""The renderers' input: plain values, already narrowed to what one party may see."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from vartti.lake.entries import Run
from vartti.market.calendar import Instant
from vartti.market.money import exact_sum, rounded
from vartti.market.words import Words
from vartti.rules.settlement.invoices import Line

Role = Literal["dso", "supplier", "brp"]
ROLES: tuple[Role, ...] = ("dso", "supplier", "brp")


class Party(NamedTuple):
    party_id: str
    name: str | None = None
    business_id: str | None = None
    street: str | None = None
    post_code: str | None = None
    town: str | None = None
    iban: str | None = None
    bic: str | None = None
    einvoice_address: str | None = None
    einvoice_operator: str | None = None
    language: str | None = None
    country: str | None = None
    phone: str | None = None
    email: str | None = None
    bill_note: str | None = None
    einvoice_payment_id: str | None = None

    @property
    def title(self) -> str:
        return self.name or self.party_id

    @property
    def country_code(self) -> str:
        return (self.country or "FI").upper()

    @property
    def address(self) -> list[str]:
        town = " ".join(filter(None, (self.post_code, self.town)))
        return list(filter(None, (self.street, town, self.country_code if self.country_code != "FI" else None)))

    def closing(self, words: Words) -> list[str]:
        """Gives what ends each of its documents: its own text, and whom to ask."""
        contact = ", ".join(filter(None, (self.title, self.phone, self.email)))
        return list(filter(None, (self.bill_note, contact and words("ask", contact=contact))))

    def words(self, *instead: "Party") -> Words:
        """Gives the party's language or, if that is unknown, the language of the first other party that has one."""
        return Words(next((party.language for party in (self, *instead) if party.language), "fi"))


ROUTE = ("iban", "bic", "einvoice_address", "einvoice_operator", "einvoice_payment_id")
"""The details of a party by which a bank finds the payment that a cancellation is to stop."""


class Stamp(NamedTuple):
    """What an export says of its run. Nothing tells when the export itself was made, so a repeat is identical."""

    name: str
    attempt: int
    cutoff: Instant
    at: Instant
    """When it was published, or drafted."""
    draft: bool
    opening: bool
    version: str
    parameters_hash: str

    @classmethod
    def of(cls, run: Run) -> "Stamp":
        at, draft = run.entry.at, run.entry.kind == "draft"
        return cls(run.name, run.attempt, run.cutoff, at, draft, run.opening, run.version, run.parameters_hash)

    @property
    def prefix(self) -> str:
        """The start of each file's name, which marks a draft."""
        return "draft-" if self.draft else ""


class IssuedInvoice(NamedTuple):
    dso_id: str
    supplier_id: str
    lines: Sequence[Line]
    net_eur: Decimal
    vat_eur: Decimal
    gross_eur: Decimal
    status: str
    number: str | None = None
    invoice_day: date | None = None
    due_day: date | None = None
    reference: str | None = None
    reverse_charge: bool = False
    corrects: Sequence[str] = ()


class MonthSum(NamedTuple):
    """The sums of the postings that share the first six fields."""

    dso_id: str
    grid_area_id: str
    supplier_id: str
    brp_id: str | None
    month: str
    vat_pct: Decimal
    postings: int
    first_day: date
    last_day: date
    consumption_kwh: Decimal
    production_kwh: Decimal
    amount_eur: Decimal
    successor_id: str | None = None

    @property
    def invoiced_id(self) -> str:
        """The supplier, or its successor."""
        return self.successor_id or self.supplier_id

    def party_in(self, role: Role) -> str | None:
        return {"dso": self.dso_id, "supplier": self.invoiced_id, "brp": self.brp_id}[role]


class Figures(NamedTuple):
    """The count, days and sums of any set of postings."""

    postings: int
    first_day: date
    last_day: date
    consumption_kwh: Decimal
    production_kwh: Decimal
    amount_eur: Decimal

    @classmethod
    def of(cls, sums: Iterable[MonthSum]) -> "Figures":
        postings, firsts, lasts, *exact = zip(*(month_sum[6:12] for month_sum in sums), strict=True)
        return cls(sum(postings), min(firsts), max(lasts), *map(exact_sum, exact))


class PostedError(NamedTuple):
    """A point's unbroken stretch of posted days."""

    error_id: str
    metering_point_id: str
    supplier_id: str
    kind: str
    cause_kind: str
    factor: Decimal | None
    first_day: date
    last_day: date
    delta_kwh: Decimal
    amount_eur: Decimal

    def cause(self, words: Words) -> str:
        return words(
            f"cause_{self.cause_kind}", read=self.factor and words.number(rounded(1 / Fraction(self.factor), 3), 3)
        )


class HeldDays(NamedTuple):
    """A point's days under one hold."""

    metering_point_id: str
    supplier_id: str
    hold_reason: str
    first_day: date
    last_day: date
    delta_kwh: Decimal
    amount_eur: Decimal | None


@dataclass(frozen=True)
class PartyResult:
    """One party's part of a settlement, in all its roles."""

    stamp: Stamp
    party_id: str
    language: str
    parties: Mapping[str, Party]
    """The party itself, and those that it settles with."""
    sums: Sequence[MonthSum]
    invoices: Sequence[IssuedInvoice]
    errors: Mapping[Role, Sequence[PostedError]]
    """The largest first."""
    minimum_eur: Decimal
    held: Sequence[HeldDays] = ()

    @property
    def party(self) -> Party:
        return self.parties[self.party_id]

    @property
    def postings(self) -> int:
        return sum(month_sum.postings for month_sum in self.sums)

    @property
    def roles(self) -> list[Role]:
        """The roles in which it has postings. Being balance responsible for itself alone is left out."""
        held = [role for role in ROLES if self.sums_as(role)]
        for_others = any(month_sum.invoiced_id != self.party_id for month_sum in self.sums_as("brp"))
        return [role for role in held if role != "brp" or for_others]

    def sums_as(self, role: Role) -> list[MonthSum]:
        return [month_sum for month_sum in self.sums if month_sum.party_in(role) == self.party_id]


def summed_by(sums: Iterable[MonthSum], *keys: str) -> dict[tuple[Any, ...], Figures]:
    """Sums by the named fields, and sorts the groups by them."""
    groups = defaultdict(list)
    for month_sum in sums:
        groups[tuple(getattr(month_sum, key) for key in keys)].append(month_sum)
    return {key: Figures.of(groups[key]) for key in sorted(groups)}
