"""A party that sends, and where it stands when its rows are judged."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from vartti.common.schema import Row
from vartti.market.calendar import OPEN_END, Day
from vartti.market.datasets import DATASETS, NETWORK_PRODUCTS, Dataset, SentBy
from vartti.rules.history.periods import Periods, Reference
from vartti.rules.senders.known import Known, key_of

FORBIDDEN = "This is beyond the sender's rights"
"""How every such reason starts."""
_OF_A_DSO = (SentBy.POINTS_DSO, SentBy.PRODUCTS_DSO, SentBy.CUSTOMERS_PARTY)
_OF_A_SUPPLIER = (SentBy.NAMED_SUPPLIER, SentBy.PRODUCTS_SUPPLIER, SentBy.CONTRACTS_SUPPLIER, SentBy.CUSTOMERS_PARTY)


def forbidden(cause: str) -> str:
    """Words a reason. It names no other party, since the operator passes it on."""
    return f"{FORBIDDEN}: {cause}. If the row is right, the lake's operator can load it with `vartti ingest`."


def days_of(row: Row) -> tuple[Day, Day]:
    return row.get("first_day", 0), row.get("last_day", OPEN_END)


def periods_of(oldest_first: Iterable[Row]) -> Periods[Reference]:
    return Periods(Reference(*days_of(row), row) for row in oldest_first)


@dataclass(frozen=True)
class Party:
    """A grid operator, a supplier or both."""

    party_id: str
    ids: frozenset[str]
    """Its own and its predecessors'."""
    areas: frozenset[str]
    """Those that it holds today."""
    is_dso: bool
    is_supplier: bool
    market_ids: frozenset[str]
    """Every grid operator's, supplier's and BRP's."""

    @property
    def datasets(self) -> frozenset[str]:
        """The datasets of which the party may send some rows."""
        kinds = _OF_A_DSO * self.is_dso + _OF_A_SUPPLIER * self.is_supplier
        return frozenset(name for name, dataset in DATASETS.items() if dataset.sent_by in kinds)


@dataclass(frozen=True)
class Standing:
    party: Party
    known: Known
    today: Day
    last_closed_day: Day
    own_groups: set[tuple[str, str]] = field(default_factory=set)
    """The communities and portfolios that are found to be all its own. No row that passes can change that."""

    def before_and_after(self, row: Row) -> list[Row]:
        """Gives the key's rows that must be the party's. A cancellation of nothing is judged by its own cells."""
        before = self.known.last(key_of(row))
        return [row] if before is None else [before] if row["cancelled"] else [before, row]

    def at_point(self, dataset: Dataset, point_id: str, not_sent_by: Collection[str] = ()) -> list[Row]:
        return self.known.current(dataset, "metering_point_id", point_id, not_sent_by)

    def at_point_after(self, row: Row) -> list[Row]:
        """Gives the current rows of a row's point and dataset, as they would be with it as the newest."""
        others = self.at_point(DATASETS[row["dataset"]], row["metering_point_id"])
        return [other for other in others if key_of(other) != key_of(row)] + [row] * (not row["cancelled"])

    def tariff_owners(self, product_id: str) -> set[str]:
        return {row["dso_id"] for row in self.known.ever(NETWORK_PRODUCTS, "product_id", product_id)}
