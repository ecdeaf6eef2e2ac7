"""The kinds of row that share `CORRECTION_WORK`, each with the columns that it may fill."""

from typing import Any, Self

from vartti.common.schema import Row, RowKind
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import CORRECTION_WORK
from vartti.rules.billing.units import kernel_name


class _Filling(RowKind):
    columns: tuple[str, ...]
    _keys: frozenset[str]

    def __new__(cls, name: str, *columns: str) -> Self:
        kind = super().__new__(cls, name)
        kind.columns = columns
        kind._keys = frozenset(kernel_name(column.name) for column in CORRECTION_WORK.pick(*columns))
        return kind

    def row(self, base: Row, **values: Any) -> Row:
        """Makes a row of this kind, in a kernel's names. Raises KeyError for a key that the kind lacks."""
        row = {**base, **values}
        if not self._keys.issuperset(row):
            raise KeyError(f"Rows of {self} have no {sorted(row.keys() - self._keys)}.")
        row["dataset"] = self
        return row


ACCOUNT_COLUMNS = ("metering_point_id", "customer_id", "part", "ground", "supplier_id", "grid_area_id")
POSTING_COLUMNS = (*ACCOUNT_COLUMNS, "day", "vat_pct", "amount", "billed_by", "changed_at", "customer_kind")
ERROR_COLUMNS = (
    "metering_point_id", "day", "customer_id", "supplier_id", "sender_id", "delta_kwh", "language", "cause_kind",
)  # fmt: skip
NUMBER_COLUMNS = (*ACCOUNT_COLUMNS, "attempt", "sender_id", "number")
_CLAIMED = (*ACCOUNT_COLUMNS, "day", "billed_by", "customer_kind")
_CHARGE = (*ACCOUNT_COLUMNS, "vat_pct", "charge", "billed_kwh", "delta_kwh")
_STRETCH = ("first_day", "last_day")
_AMOUNTS = ("delta_kwh", "net_eur", "vat_eur", "gross_eur")
_EXPLANATION = ("customer_kind", "corrects", "cause_kind", "changed_days")
_ADDRESS = ("metering_point_id", "customer_id", "sender_id", "recipient_id")


class CorrectionRow:
    CHANGED = RowKind("changed")
    """The point-days that the first stage is to look at."""
    NUMBERS = RowKind("numbers")
    """The earlier runs' numbered corrections, for the second stage."""

    # The first stage gives these to the second, and its notes.
    DUE = _Filling("due", *POSTING_COLUMNS, "micro_kwh")
    DUE_BY_CHARGE = _Filling("due_by_charge", *_CHARGE, "day", "billed_amount", "amount", "sender_id")
    BILLED = _Filling("billed", *_ADDRESS[:3], *_STRETCH, "part", "corrects", "charge", "billed_kwh", "billed_amount")
    CAUSES = _Filling("causes", "metering_point_id", "day", "delta_kwh", "cause_kind")
    UNPRICED = _Filling("unpriced", *_CLAIMED, "subject_id", "micro_kwh")
    ERRORS = _Filling("errors", *ERROR_COLUMNS, "micro_kwh")
    WAIVED = _Filling("waived", *_CLAIMED, "sender_id", "delta_kwh")
    STANDING = _Filling("standing", "metering_point_id", "part", "customer_id", "supplier_id")
    OF_THE_FIRST_STAGE = (DUE, DUE_BY_CHARGE, BILLED, CAUSES, UNPRICED, ERRORS, WAIVED, STANDING, BillRow.NOTES)

    # The second stage gives these to be stored, and what is `DUE_BY_CHARGE` in the months that it posts.
    POSTINGS = _Filling("postings", *DUE.columns, "sender_id", "delta_kwh")
    LINES = _Filling("lines", *ACCOUNT_COLUMNS, "sender_id", "vat_pct", "net_eur", "vat_eur")
    CHARGES = _Filling("charges", *_CHARGE, "sender_id", "billed_eur", "net_eur", "change_price")
    SUMS = _Filling(
        "sums", *ACCOUNT_COLUMNS, *_STRETCH, *_AMOUNTS, *_EXPLANATION, "sender_id", "recipient_id", "status"
    )
    DEFERRED = _Filling("deferred", "metering_point_id", "customer_id", "sender_id", "gross_eur")
    TOLD = _Filling("told", *ERRORS.columns)
    FINDINGS = _Filling("findings", "metering_point_id", *_STRETCH, "text")
    NOTICES = _Filling("notices", *_ADDRESS, *_STRETCH, "kind", "delta_kwh", "language", "text", "cause_kind")
