"""What each kind of run is limited to, and what later runs need to know of it. The journal stores these fields.

Two scopes are equal if their limits are: only then is asking for a published name again a repeat.
An empty list is no limit.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class SettlementScope:
    """The grid areas that a settlement was asked for."""

    limited_to: list[str] = field(default_factory=list)
    posted_areas: list[str] = field(default_factory=list, compare=False)
    """The areas in which it made postings."""
    held: int = field(default=0, compare=False)
    """How many postings it held."""
    reverse_charged: list[str] = field(default_factory=list, compare=False)
    """The suppliers that were to account for the VAT themselves."""


@dataclass(frozen=True)
class BillingScope:
    """The month, and those of its bills, that a billing was asked for."""

    month: str
    parties: list[str] = field(default_factory=list)
    points: list[str] = field(default_factory=list)
    contracts: list[str] = field(default_factory=list)
    complete_only: bool = False
    left_out: int = field(default=0, compare=False)
    """How many bills it left out as not complete."""
    predecessors: list[str] = field(default_factory=list, compare=False)
    """Those that its parties have taken over, whose bills it covers too."""
    drawn_in: int = field(default=0, compare=False)
    """How many bills it covered in spite of its limits."""
    kept_from: list[int] = field(default_factory=list, compare=False)
    """The attempts of the earlier billings whose series its bills keep on waived days."""

    @property
    def covers_whole_month(self) -> bool:
        return not (self.parties or self.points or self.contracts or self.left_out)


@dataclass(frozen=True)
class CorrectionScope:
    """The suppliers, grid operators and points whose bills a correction run was asked to correct."""

    parties: list[str] = field(default_factory=list)
    points: list[str] = field(default_factory=list)
    min_cents: int = 0
    """The least that it was to charge or credit on a running contract, with VAT."""
    covered: list[str] = field(default_factory=list, compare=False)
    """Those parties and their predecessors or, with no limit, all that the lake named."""
    months: list[str] = field(default_factory=list, compare=False)
    """The months in which it made postings."""
    waiting: list[str] = field(default_factory=list, compare=False)
    """The months that had changes, but no bills yet."""
    deferred: int = field(default=0, compare=False)
    """How many customers' corrections it left for a later run, as smaller than that least."""

    @property
    def leaves_nothing(self) -> bool:
        """Tells whether it posted all that its parties had due."""
        return not (self.points or self.deferred)


Scope = SettlementScope | BillingScope | CorrectionScope
SCOPE_OF_KIND = {"settlement": SettlementScope, "billing": BillingScope, "correction": CorrectionScope}
