"""What a correction run knows of one month in one bucket: the series as they are now, and as each billing saw them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import Row
from vartti.market.calendar import Day, Instant, day_at, month_of
from vartti.market.datasets import COMMUNITIES, CUSTOMER_PRICES, WAIVERS
from vartti.rules.arrays.arrow import integers, plain_rows
from vartti.rules.arrays.records import Records
from vartti.rules.billing.billed import Basis, Billed
from vartti.rules.billing.earlier import EarlierBills, Histories
from vartti.rules.billing.notes import Notes
from vartti.rules.billing.services import Points, Services, network_contracts
from vartti.rules.billing.tariffs import Catalogue, Tariffs
from vartti.rules.billing.units import to_rows, to_rows_with_quarters
from vartti.rules.billing.waivers import WAIVER_COLUMNS, Waivers
from vartti.rules.corrections.by_charge import BILL_COLUMNS, DueByCharge, lines_of
from vartti.rules.corrections.network_flows import services_by_point
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.rules.history.master import in_precedence
from vartti.rules.history.periods import reference_periods
from vartti.rules.history.series import History
from vartti.rules.history.successions import NO_SUCCESSIONS, Successions
from vartti.rules.revisions import BILLS_IN_FORCE_REVISION, RULES_REVISION

CUSTOMER_PRICE_COLUMNS = ("metering_point_id", "first_day", "last_day", "price_c_kwh", "product_id", "load")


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
    points: frozenset[str] = frozenset()
    """Those that it is limited to, if any."""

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
        """Names the parties whose waiver holds: the biller and, if that is a DSO, the area's holder on the day."""
        earlier = [] if row.get("supplier_id") else [self.catalogue.area_dso(row.get("grid_area_id") or "", day)]
        return {self.biller_of(row), *earlier}

    def is_for(self, party_id: str | None) -> bool:
        return not self.parties or party_id in self.parties

    def is_at(self, point_id: str) -> bool:
        return not self.points or point_id in self.points


class MonthContext:
    def __init__(self, run: CorrectionRun, month: str, versions: pa.Table, records: Records, notes: Notes) -> None:
        self.run, self.until, self.parameters, self.notes = run, run.until, run.catalogue.parameters, notes
        self.tariffs = Tariffs(run.catalogue, month)
        self.month = self.tariffs.month
        days = integers(versions["day"])
        in_month = versions.filter((days >= self.month.first_day) & (days <= self.month.last_day))
        self._histories = Histories(in_month, records.table, self.parameters)
        self._earlier = EarlierBills(records, month, run.billed.billings, BILL_COLUMNS)
        self.by_charge = DueByCharge(self.month.first_day)
        self.now = self._histories.of(run.load_numbers, run.successions)
        self.master = self.now.master
        points = Points(records.table, in_precedence(records.table, run.load_numbers), self.month.days, run.until)
        contracts = network_contracts(records, points.ids, self.month.days)
        self.services = services_by_point(Services(contracts, points), points)
        standing = network_contracts(records, points.ids, [day_at(run.until)]).holding()
        self.network_customers = {row["metering_point_id"]: row["customer_id"] for row in plain_rows(standing)}
        """Each point's network customer on the day of `until`."""
        shown = to_rows(records[CUSTOMER_PRICES], CUSTOMER_PRICE_COLUMNS)
        self.customer_prices = reference_periods(shown, "metering_point_id")
        self.waivers = Waivers(to_rows(records[WAIVERS], WAIVER_COLUMNS), run.successor, run.billers)
        # Correction runs cannot overtake each other, so their attempts are in the order of publication.
        told = to_rows_with_quarters(records[CorrectionRow.TOLD], ("metering_point_id", "day", "told_in"))
        told.sort(key=lambda row: row["told_in"])
        self.told = {(row["metering_point_id"], row["day"]): row["micro_kwh"] for row in told}
        """The series that the newest notice of each point's day went by."""

    def bases(self, part: str, party_id: str | None, contract: Row, days: Sequence[Day]) -> list[Basis] | None:
        """Finds what each of a contract's days was billed by, or None while any of them waits for its bill.

        Only a bill in force is corrected. So a day waits if another's bill spans it, or if its own is missing.
        """
        point_id, earlier = contract["metering_point_id"], self._earlier
        whose = point_id, contract["contract_id"]
        left_out_by, drawn_in_by = earlier.left_out_by(part, *whose), earlier.drawn_in_by(part, *whose)
        covering = self.run.billed.basis(self.month.name, party_id, *whose, left_out_by, drawn_in_by)
        if self.run.revision < BILLS_IN_FORCE_REVISION:
            return [covering] * len(days) if covering else None
        is_missing = contract["product_id"] is not None and bool(left_out_by or (covering and covering.billing))
        bases = []
        for day in days:
            bills = [bill for bill in earlier.in_force(part, point_id) if bill.spans(day)]
            if bills and all(bill.is_own(party_id, contract) for bill in bills):
                bases.append(Basis(earlier.billings[bills[-1].source(day)]))
            elif bills or is_missing or covering is None:
                return None
            else:
                bases.append(covering)
        return bases

    def billed_lines(self, point_id: str) -> Iterator[Row]:
        """Yields the lines of a point's bills in force, under those who now stand for their senders."""
        for bill in (bill.row for part in ("energy", "network") for bill in self._earlier.in_force(part, point_id)):
            if bill["has_days"]:
                yield from lines_of(bill, bill["sender_id"] and self.run.successor(bill["sender_id"]))

    def as_billed(self, part: str, point_id: str, day: Day, basis: Basis) -> tuple[History, Instant]:
        """Gives the history and the time that a day's bill took its series from."""
        if basis.billing is None:
            return self.now, self.parameters.close(day)
        return self._histories.seen_by(basis.billing), self._histories.billed_at(basis.billing, part, point_id, day)


def month_contexts(
    run: CorrectionRun, versions: pa.Table, records: Records, notes: Notes
) -> Iterator[tuple[MonthContext, dict[str, list[Day]]]]:
    """Yields each month of a bucket, with its points' `changed` days."""
    changed: dict[str, dict[str, list[Day]]] = defaultdict(lambda: defaultdict(list))
    for row in to_rows(records[CorrectionRow.CHANGED], ("metering_point_id", "day")):
        changed[month_of(row["day"])][row["metering_point_id"]].append(row["day"])
    kind = pc.field("dataset")
    for month, days in changed.items():
        ours = pc.field("metering_point_id").isin(list(days)) | (kind == COMMUNITIES.name)
        context = MonthContext(run, month, versions, records.where(ours & (kind != CorrectionRow.CHANGED)), notes)
        # A limited run reads a point's whole site too, since the series rests on it.
        yield context, {point_id: days[point_id] for point_id in days if run.is_at(point_id)}
