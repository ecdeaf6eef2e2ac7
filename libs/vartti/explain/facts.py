"""The parts of an explanation of a point's days. As dictionaries they are its `facts`, so field names are public."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from vartti.rules.settlement.owed import Placement


@dataclass(frozen=True)
class Version:
    metering_point_id: str
    registered_at: datetime | None
    """Empty if it was loaded --as-settled."""
    load: int
    load_name: str | None
    resolution: str
    quarters: int
    quality: str
    """Its weakest."""
    kwh: Decimal
    fate: str
    """on_time, late, too_late, unpaid, after_cutoff, loaded_later or voided."""


@dataclass(frozen=True)
class ContractPeriod:
    contract_id: str
    supplier_id: str
    customer_id: str
    first_day: date
    last_day: date | None
    """Its own, or because another begins."""
    registered_at: datetime | None


@dataclass(frozen=True)
class CommunityShare:
    community_id: str
    model: str
    share_pct: Decimal | None
    """Empty for a plant."""
    inactive_because: str | None
    pool_kwh: Decimal | None
    share_kwh: Decimal | None
    used_kwh: Decimal | None
    rest_point_id: str | None


@dataclass(frozen=True)
class Known:
    """What was known of a point's day at one time."""

    kind: str | None
    grid_area_id: str | None
    contract: ContractPeriod | None
    balance_supplier_id: str | None
    """Empty if the energy is in the grid operator's losses."""
    netted_with: tuple[str, ...]
    shares: tuple[CommunityShare, ...]
    meter_kwh: Decimal
    series_kwh: Decimal
    undone_contract_id: str | None = None
    """The cancelled contract whose supplier keeps the booked energy."""


@dataclass(frozen=True)
class Step:
    """Neighbouring quarters with one price."""

    start: datetime
    end: datetime
    booked_kwh: Decimal
    corrected_kwh: Decimal
    eur_per_mwh: Decimal | None
    amount_eur: Decimal | None


@dataclass(frozen=True)
class AccountAmount:
    """Energy and money on one account."""

    grid_area_id: str
    supplier_id: str
    kind: str
    reason: str
    delta_kwh: Decimal
    amount_eur: Decimal | None
    """Empty if a price is missing."""

    @property
    def account(self) -> tuple[Placement, str]:
        return Placement(self.grid_area_id, self.supplier_id, self.kind), self.reason


@dataclass(frozen=True)
class Owed(AccountAmount):
    booked_kwh: Decimal
    corrected_kwh: Decimal
    steps: tuple[Step, ...]
    cause_kind: str
    factor: Decimal | None


@dataclass(frozen=True)
class Posted(AccountAmount):
    run: str


@dataclass(frozen=True)
class Unpaid:
    rule: str
    delta_kwh: Decimal
    amount_eur: Decimal | None
    """What it would have been worth at spot. Empty if a price is missing."""


@dataclass(frozen=True)
class Curves:
    """A day's energy and prices by quarter, for drawing."""

    booked_kwh: list[Decimal]
    settled_kwh: list[Decimal]
    """With the late changes that are paid for."""
    newest_kwh: list[Decimal]
    eur_per_mwh: list[Decimal | None]


@dataclass(frozen=True)
class DayStory:
    day: date
    closed: bool
    close: datetime
    six_week_limit: datetime | None
    """Empty while the customer is not known to leave."""
    end_registered_late: bool
    """Whether that limit is the moment at which the end became known."""
    three_year_limit: datetime
    versions: tuple[Version, ...]
    """The point's own, and the late ones of the points that it is netted or shares with."""
    contracts_at_close: tuple[ContractPeriod, ...]
    at_close: Known
    now: Known
    """As of the cutoff."""
    owed: tuple[Owed, ...]
    unpaid: Unpaid | None
    posted_before: tuple[Posted, ...]
    due: tuple[AccountAmount, ...]
    """What is owed, less what was posted before."""
    curves: Curves | None
    hold_reason: str | None
    held: tuple[AccountAmount, ...]
    """What would be due, were the day not held."""


@dataclass(frozen=True)
class Story:
    metering_point_id: str
    first_day: date
    last_day: date
    run: str | None
    standing: str | None
    """run, draft, replaced draft or withdrawn run."""
    cutoff: datetime
    contracts_now: tuple[ContractPeriod, ...]
    days: tuple[DayStory, ...]
    outside_run: tuple[str, ...]
    """The point's grid areas that the run did not cover."""
    matches_stored: bool | None
    """Whether what is due is what the run has stored."""
    names: dict[str, str]
    """Of the suppliers that have one."""
    successors: dict[str, str]
    """Of the contracts' suppliers and customers that have one by the cutoff."""
