"""A kernel's notes: what stops a run or is worth a warning. They are few, so the driver may collect them all."""

from collections.abc import Iterable

from vartti.common.schema import Row
from vartti.market.calendar import Day
from vartti.rules.billing.row_kinds import BillRow

NO_PRICE = "no_price"
NO_SALES_PRODUCT = "no_sales_product"
NO_NETWORK_PRODUCT = "no_network_product"
NO_DSO = "no_dso"
UNBILLED_PURCHASE = "unbilled_purchase"
KEPT_FROM = "kept_from"
WAITING = "waiting"


class Notes:
    """The notes so far, each once for its subject and day."""

    def __init__(self) -> None:
        self._notes: set[tuple[str, str | None, Day | None]] = set()

    def add(self, note: str, subject_id: str | None = None, days: Iterable[Day | None] = (None,)) -> None:
        self._notes.update((note, subject_id, day) for day in days)

    def rows(self) -> list[Row]:
        return [
            {"dataset": BillRow.NOTES, "note": note, "subject_id": subject_id, "day": day}
            for note, subject_id, day in self._notes
        ]
