"""The kinds of row that share `CORRECTION_WORK`, each with the columns that it may fill."""

from typing import Any

from vartti.common.schema import Row
from vartti.rules.billing.shapes import CORRECTION_WORK
from vartti.rules.billing.units import kernel_name


class RowKind:
    """One `dataset` of `CORRECTION_WORK`."""

    def __init__(self, dataset: str, *columns: str) -> None:
        self.dataset, self.columns = dataset, columns
        self._keys = frozenset(kernel_name(column.name) for column in CORRECTION_WORK.pick(*columns))

    def row(self, base: Row, **values: Any) -> Row:
        """Makes a row of this kind, in a kernel's names. Raises KeyError for a key that the kind lacks."""
        row = {**base, **values}
        if not self._keys.issuperset(row):
            raise KeyError(f"Rows of {self.dataset} have no {sorted(row.keys() - self._keys)}.")
        row["dataset"] = self.dataset
        return row


_ACCOUNT = ("metering_point_id", "customer_id", "part", "ground", "supplier_id", "grid_area_id")
POSTING_COLUMNS = (*_ACCOUNT, "day", "vat_pct", "amount", "billed_by", "changed_at")
ERROR_COLUMNS = ("metering_point_id", "day", "customer_id", "supplier_id", "sender_id", "delta_kwh", "language")
_STRETCH = ("first_day", "last_day")

# The first stage gives these to the second.
DUE = RowKind("due", *POSTING_COLUMNS, "micro_kwh")
UNPRICED = RowKind("unpriced", *_ACCOUNT, "day", "billed_by", "subject_id", "micro_kwh")
ERRORS = RowKind("errors", *ERROR_COLUMNS, "micro_kwh")
WAIVED = RowKind("waived", *_ACCOUNT, "day", "billed_by", "sender_id", "delta_kwh")
STANDING = RowKind("standing", "metering_point_id", "part", "customer_id", "supplier_id")

# The second stage gives these to be stored.
POSTINGS = RowKind("postings", *DUE.columns, "sender_id", "delta_kwh")
LINES = RowKind("lines", *_ACCOUNT, "sender_id", "vat_pct", "net_eur", "vat_eur")
_AMOUNTS = ("delta_kwh", "net_eur", "vat_eur", "gross_eur")
SUMS = RowKind("sums", *_ACCOUNT, *_STRETCH, *_AMOUNTS, "sender_id", "recipient_id", "status")
TOLD = RowKind("told", *ERRORS.columns)
FINDINGS = RowKind("findings", "metering_point_id", *_STRETCH, "text")
_ADDRESS = ("metering_point_id", "customer_id", "sender_id", "recipient_id")
NOTICES = RowKind("notices", *_ADDRESS, *_STRETCH, "kind", "delta_kwh", "language", "text")
