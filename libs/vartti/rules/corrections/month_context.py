"""What a correction run knows of one month in one bucket: the series as they are now, and as each billing saw them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.release import RULES_REVISION
from vartti.common.schema import Row
from vartti.market.calendar import Day, Instant, day_at, month_of
from vartti.rules.arrays.arrow import integers, plain_rows
from vartti.rules.billing.billed import Basis, Billed
from vartti.rules.billing.notes import Notes
from vartti.rules.billing.services import Points, Services, network_contracts
from vartti.rules.billing.tariffs import Catalogue, Tariffs
from vartti.rules.billing.units import to_rows, to_rows_with_quarters
from vartti.rules.corrections.network_flows import services_by_point
from vartti.rules.corrections.waivers import WAIVER_COLUMNS, Waivers
from vartti.rules.history.master import in_precedence
from vartti.rules.history.periods import reference_periods
from vartti.rules.history.series import History
from vartti.rules.history.successions import NO_SUCCESSIONS, Successions

CUSTOMER_PRICE_COLUMNS = ("metering_point_id", "first_day", "last_day", "price_c_kwh", "product_id", "load")
LEFT_OUT_COLUMNS = ("metering_point_id", "subject", "contract_id", "left_out_by")


@dataclass(frozen=True)
class CorrectionRun:
    """All that a correction run's kernels need besides their rows. It travels to the executors."""

    until: Instant
    parties: frozenset[str]
    """Those that it is limited to, if any."""
    load_numbers: Mapping[int, int]
    catalogue: Catalogue
    billed: Billed
    revision: int = RULES_REVISION
    successions: Successions = NO_SUCCESSIONS

    def successor(self, party_id: str) -> str:
        """Names who stands for a supplier or a customer on the day of `until`."""
        return self.successions.on(party_id, self._day)

    @cached_property
    def _day(self) -> Day:
        return day_at(self.until)

    def biller(self, supplier_id: str | None, grid_area_id: str | None) -> str | None:
        """Names who sends a correction: the supplier or its successor, or else the area's DSO as invoices show it."""
        return self.successor(supplier_id) if supplier_id else self.catalogue.area_dso(grid_area_id or "", self._day)

    def biller_of(self, row: Row) -> str | None:
        return self.biller(row.get("supplier_id"), row.get("grid_area_id"))

    def billers(self, row: Row, day: Day) -> set[str | None]:
        """Names those whose waiver holds: the biller and, if that is a DSO, the one that had the area on the day."""
        earlier = [] if row.get("supplier_id") else [self.catalogue.area_dso(row.get("grid_area_id") or "", day)]
        return {self.biller_of(row), *earlier}

    def is_for(self, party_id: str | None) -> bool:
        return not self.parties or party_id in self.parties


class MonthContext:
    def __init__(self, run: CorrectionRun, month: str, versions: pa.Table, records: pa.Table, notes: Notes) -> None:
        self.run, self.until, self.parameters, self.notes = run, run.until, run.catalogue.parameters, notes
        self.tariffs = Tariffs(run.catalogue, month)
        self.month = self.tariffs.month
        days = integers(versions["day"])
        self._versions = versions.filter((days >= self.month.first_day) & (days <= self.month.last_day))
        self._records = records
        self._attempts = {*pc.unique(self._versions["attempt"]).to_pylist(), *pc.unique(records["attempt"]).to_pylist()}
        self._histories: dict[tuple[frozenset[int], Successions], History] = {}
        self.now = self._history(run.load_numbers, run.successions)
        self._seen = {Basis(None): self.now}
        self.master = self.now.master
        points = Points(records, in_precedence(records, run.load_numbers), self.month.days, run.until)
        contracts = network_contracts(records, points.ids, self.month.days)
        self.services = services_by_point(Services(contracts, points), points)
        standing = network_contracts(records, points.ids, [day_at(run.until)]).holding()
        self.network_customers = {row["metering_point_id"]: row["customer_id"] for row in plain_rows(standing)}
        """Each point's network customer on the day of `until`."""
        shown = to_rows(records, "customer_prices", CUSTOMER_PRICE_COLUMNS)
        self.customer_prices = reference_periods(shown, "metering_point_id")
        self.waivers = Waivers(to_rows(records, "waivers", WAIVER_COLUMNS), run.successor, run.billers)
        # Correction runs cannot overtake each other, so their attempts are in the order of publication.
        told = to_rows_with_quarters(records, "told", ("metering_point_id", "day", "told_in"))
        told.sort(key=lambda row: row["told_in"])
        self.told = {(row["metering_point_id"], row["day"]): row["micro_kwh"] for row in told}
        """The series that the newest notice of each point's day went by."""
        self._left_out_by: dict[tuple[str, str], frozenset[int]] = defaultdict(frozenset)
        for row in to_rows(records, "left_out", LEFT_OUT_COLUMNS):
            self._left_out_by[row["subject"], row["contract_id"]] |= {row["left_out_by"]}

    def basis(self, part: str, party_id: str | None, point_id: str, contract_id: str) -> Basis | None:
        """Finds what a contract's month was billed by, or None while it waits for its bill."""
        left_out_by = self._left_out_by[part, contract_id]
        return self.run.billed.basis(self.month.name, party_id, point_id, contract_id, left_out_by)

    def seen_by(self, basis: Basis) -> History:
        """Gives the history as a billing saw it, with its loads that have since been voided."""
        if basis not in self._seen:
            assert basis.billing
            self._seen[basis] = self._history(basis.billing.load_numbers, basis.billing.successions)
        return self._seen[basis]

    def _history(self, load_numbers: Mapping[int, int], successions: Successions) -> History:
        key = frozenset(attempt for attempt in self._attempts if attempt in load_numbers), successions
        if key not in self._histories:
            self._histories[key] = History(self._versions, self._records, load_numbers, self.parameters, successions)
        return self._histories[key]


def month_contexts(
    run: CorrectionRun, versions: pa.Table, records: pa.Table, notes: Notes
) -> Iterator[tuple[MonthContext, dict[str, list[Day]]]]:
    """Yields each month of a bucket, with its points' `changed` days."""
    changed: dict[str, dict[str, list[Day]]] = defaultdict(lambda: defaultdict(list))
    for row in to_rows(records, "changed", ("metering_point_id", "day")):
        changed[month_of(row["day"])][row["metering_point_id"]].append(row["day"])
    for month, days in changed.items():
        ours = pc.field("metering_point_id").isin(list(days)) | (pc.field("dataset") == "communities")
        yield MonthContext(run, month, versions, records.filter(ours & (pc.field("dataset") != "changed")), notes), days
