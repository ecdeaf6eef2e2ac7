"""What the renderers are given: plain values, already narrowed to what one party may see."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from vartti.lake.journal import Run
from vartti.market.calendar import Instant
from vartti.market.money import exact_sum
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

    @property
    def title(self) -> str:
        return self.name or self.party_id


class Stamp(NamedTuple):
    """Of the run. Nothing in an export tells when it was itself made, so a repeat is identical."""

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
        draft = run.entry.kind == "draft"
        return cls(
            run.name, run.attempt, run.cutoff, run.entry.at, draft, run.opening, run.version, run.parameters_hash
        )

    @property
    def prefix(self) -> str:
        """Of files' names."""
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


class MonthSum(NamedTuple):
    """Of the postings that share the first six fields."""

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

    def party_in(self, role: Role) -> str | None:
        return {"dso": self.dso_id, "supplier": self.supplier_id, "brp": self.brp_id}[role]


class Figures(NamedTuple):
    """Of any postings."""

    postings: int
    first_day: date
    last_day: date
    consumption_kwh: Decimal
    production_kwh: Decimal
    amount_eur: Decimal

    @classmethod
    def of(cls, sums: Iterable[MonthSum]) -> "Figures":
        postings, firsts, lasts, *exact = zip(*(part[6:] for part in sums), strict=True)
        return cls(sum(postings), min(firsts), max(lasts), *map(exact_sum, exact))


class PostedError(NamedTuple):
    """A point's unbroken stretch of posted days."""

    metering_point_id: str
    supplier_id: str
    kind: str
    reason: str
    first_day: date
    last_day: date
    delta_kwh: Decimal
    amount_eur: Decimal


@dataclass(frozen=True)
class PartyResult:
    """One party's part of a settlement, in all its roles."""

    stamp: Stamp
    party_id: str
    language: str
    parties: Mapping[str, Party]
    """Itself, and those that it settles with."""
    sums: Sequence[MonthSum]
    invoices: Sequence[IssuedInvoice]
    errors: Mapping[Role, Sequence[PostedError]]
    minimum_eur: Decimal

    @property
    def party(self) -> Party:
        return self.parties[self.party_id]

    @property
    def postings(self) -> int:
        return sum(part.postings for part in self.sums)

    @property
    def roles(self) -> list[Role]:
        """Being its own balance responsible party, and no one else's, adds nothing to tell."""
        held = [role for role in ROLES if self.sums_as(role)]
        for_others = any(part.supplier_id != self.party_id for part in self.sums_as("brp"))
        return [role for role in held if role != "brp" or for_others]

    def sums_as(self, role: Role) -> list[MonthSum]:
        return [part for part in self.sums if part.party_in(role) == self.party_id]


def summed_by(sums: Iterable[MonthSum], *keys: str) -> dict[tuple[Any, ...], Figures]:
    """In the order of the keys."""
    groups = defaultdict(list)
    for part in sums:
        groups[tuple(getattr(part, key) for key in keys)].append(part)
    return {key: Figures.of(groups[key]) for key in sorted(groups)}
