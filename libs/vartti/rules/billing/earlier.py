"""What a month's billings have stored for some points: which bills are in force, and which series each one used."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import Row
from vartti.market.calendar import Day, Instant, days_of_month
from vartti.market.parameters import Parameters
from vartti.rules.arrays.packed import items
from vartti.rules.arrays.records import Records
from vartti.rules.billing.billed import Billing, energy_billed_at
from vartti.rules.billing.row_kinds import BILL_KINDS, EARLIER_BILLS, BillRow
from vartti.rules.billing.shapes import FOR_ITS_DAYS
from vartti.rules.billing.units import to_rows
from vartti.rules.history.series import History
from vartti.rules.history.successions import Successions
from vartti.rules.revisions import CANCELLATIONS_REVISION

EARLIER_COLUMNS = (
    "month", "subject", "metering_point_id", "contract_id", "sender_id", "customer_id", "first_day", "last_day",
    "has_days", "stored_as", "billed_in", "issued_in", "kept_from", "drawn_in",
)  # fmt: skip
"""Of the table `bills`. Its `dataset` is here `stored_as`, its `attempt` `billed_in`, and the sender as contracted."""


@dataclass(frozen=True)
class EarlierBill:
    """A row that a billing stored: a bill, a cancellation, or a bill that was left out."""

    billing: Billing
    row: Row

    def spans(self, day: Day) -> bool:
        return bool(self.row["has_days"] and self.row["first_day"] <= day <= self.row["last_day"])

    def is_own(self, sender_id: str | None, contract: Row) -> bool:
        """Tells whether this is a contract's bill, with the same supplier or DSO and the same customer."""
        same = (self.row[name] == contract[name] for name in ("contract_id", "customer_id"))
        return self.row["sender_id"] == sender_id and all(same)

    def source(self, day: Day) -> int:
        """Gives the attempt of the billing whose series the bill has for a day: an earlier one, if it was waived."""
        return self._kept_from.get(day) or self.billing.attempt

    @cached_property
    def _kept_from(self) -> dict[Day, int]:
        kept = self.row["kept_from"]
        return dict(enumerate(items(kept), days_of_month(self.billing.month)[0])) if kept else {}


class EarlierBills:
    """One month's rows of `EARLIER_BILLS` among a kernel's records."""

    def __init__(
        self, records: Records, month: str, billings: Sequence[Billing], more_columns: Sequence[str] = ()
    ) -> None:
        """Takes the published billings, the oldest first."""
        self.billings = {billing.attempt: billing for billing in billings if billing.month == month}
        self._uncancelling = [run for run in self.billings.values() if run.revision < CANCELLATIONS_REVISION]
        self._place = {attempt: place for place, attempt in enumerate(self.billings)}
        stored = records[EARLIER_BILLS]
        stored = stored.filter(pc.field("month") == month) if len(stored) else stored
        rows = to_rows(stored, (*EARLIER_COLUMNS, *more_columns))
        self._rows: dict[tuple[str, str | None], list[EarlierBill]] = defaultdict(list)
        for row in sorted(rows, key=lambda row: self._place[row["billed_in"]]):
            bill = EarlierBill(self.billings[row["billed_in"]], row)
            self._rows[row["subject"], row["metering_point_id"]].append(bill)
        self._in_force = {key: list(self._still_in_force(bills)) for key, bills in self._rows.items()}

    def made(self, subject: str, point_id: str) -> list[EarlierBill]:
        """Lists a point's bills, cancelled or not, the oldest first."""
        return [bill for bill in self._rows.get((subject, point_id), ()) if bill.row["stored_as"] in BILL_KINDS]

    def in_force(self, subject: str, point_id: str | None) -> list[EarlierBill]:
        return self._in_force.get((subject, point_id), [])

    def all_in_force(self) -> Iterator[EarlierBill]:
        return (bill for bills in self._in_force.values() for bill in bills)

    def left_out_by(self, subject: str, point_id: str | None, contract_id: str) -> frozenset[int]:
        """Gives the attempts of the billings that left a contract's bill out as not complete."""
        of_contract = (
            bill for bill in self._rows.get((subject, point_id), ()) if bill.row["contract_id"] == contract_id
        )
        return frozenset(bill.billing.attempt for bill in of_contract if bill.row["stored_as"] == BillRow.LEFT_OUT)

    def drawn_in_by(self, subject: str, point_id: str | None, contract_id: str) -> frozenset[int]:
        """Gives the attempts of the billings that covered a contract's bill although it was outside their limits."""
        drawn = (bill for bill in self._rows.get((subject, point_id), ()) if bill.row["drawn_in"])
        return frozenset(
            bill.billing.attempt
            for bill in drawn
            if bill.row["drawn_in"] == FOR_ITS_DAYS or bill.row["contract_id"] == contract_id
        )

    def is_after(self, attempt: int, bill: EarlierBill) -> bool:
        return self._place[attempt] > self._place[bill.billing.attempt]

    def _still_in_force(self, oldest_first: Sequence[EarlierBill]) -> Iterator[EarlierBill]:
        """Does for one point what `HISTORY_SQL` does for the views."""
        newest = {
            (bill.row["contract_id"], bill.row["issued_in"] or bill.billing.attempt): bill
            for bill in oldest_first
            if bill.row["stored_as"] != BillRow.LEFT_OUT
        }
        for bill in (bill for bill in newest.values() if bill.row["stored_as"] in BILL_KINDS):
            whose = (bill.row["sender_id"], bill.row["metering_point_id"], bill.row["contract_id"])
            if not any(self.is_after(run.attempt, bill) and run.covers(*whose) for run in self._uncancelling):
                yield bill


class Histories:
    """A bucket's history as any billing saw it, with its loads that have since been voided."""

    def __init__(self, versions: pa.Table, records: pa.Table, parameters: Parameters) -> None:
        self._versions, self._records, self._parameters = versions, records, parameters
        self._attempts = {*pc.unique(versions["attempt"]).to_pylist(), *pc.unique(records["attempt"]).to_pylist()}
        self._by_loads: dict[tuple[frozenset[int], Successions], History] = {}
        self._by_billing: dict[Billing, History] = {}

    def of(self, load_numbers: Mapping[int, int], successions: Successions) -> History:
        key = frozenset(attempt for attempt in self._attempts if attempt in load_numbers), successions
        if key not in self._by_loads:
            self._by_loads[key] = History(self._versions, self._records, load_numbers, self._parameters, successions)
        return self._by_loads[key]

    def seen_by(self, billing: Billing) -> History:
        if billing not in self._by_billing:
            self._by_billing[billing] = self.of(billing.load_numbers, billing.successions)
        return self._by_billing[billing]

    def billed_at(self, billing: Billing, part: str, point_id: str, day: Day) -> Instant:
        """Gives the time as of which a billing took a day's series for an `energy` or a `network` bill."""
        if part == "network":
            return min(billing.as_of, self._parameters.three_year_limit(day))
        return energy_billed_at(self.seen_by(billing).master, self._parameters, point_id, day, billing.as_of)
