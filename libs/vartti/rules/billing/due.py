"""Which bills are due: those that are missing, or would come out otherwise for any reason but consumption's values."""

from collections.abc import Iterator
from functools import partial

import pyarrow as pa

from vartti.common.schema import TEXT, Column, Row, Shape
from vartti.market.calendar import day_at
from vartti.rules.arrays.records import Records
from vartti.rules.billing.billed import Billed, Billing
from vartti.rules.billing.earlier import EARLIER_COLUMNS, EarlierBills
from vartti.rules.billing.row_kinds import BILL_KINDS, BillRow
from vartti.rules.billing.shapes import BILLS, SAME_IF_IT_STANDS
from vartti.rules.billing.units import kernel_name, to_rows, to_table

DUE_BILLS = Shape(
    "due_bills",
    "The bills that a billing of their month would now send or cancel, as of the last `nightly`.",
    (
        BILLS["month"],
        Column("subject", TEXT, "energy, network or production."),
        *BILLS.pick("metering_point_id", "contract_id", "sender_id"),
        Column("reason", TEXT, "missing, changed or no_product."),
        Column("number", TEXT, "That of the bill in force, if this sender has one."),
    ),
)
COMPARED_COLUMNS = (*(name for name in SAME_IF_IT_STANDS if name not in EARLIER_COLUMNS), "number")
"""Those that the earlier bills need here, besides `EARLIER_COLUMNS`."""
_WHOSE = ("metering_point_id", "contract_id", "sender_id")


def due_bills(review: Billing, billed: Billed, rows: Records) -> pa.Table:
    """Sets some points' bills in force against those that a review of their month has made.

    The review is a billing without limits that took the consumption as it was billed. Its rows `WITHOUT_PRODUCT` are
    here only those of contracts that have had a bill.
    """
    successor = partial(review.successions.on, day=day_at(review.as_of))
    listed = [
        {"month": review.month, "subject": subject, "reason": reason, "number": number}
        | {name: row[name] for name in _WHOSE}
        | {"sender_id": row["sender_id"] and successor(row["sender_id"])}
        for subject, row, reason, number in _due(review.month, billed, rows)
    ]
    return to_table(DUE_BILLS, listed)


def _due(month: str, billed: Billed, rows: Records) -> Iterator[tuple[str, Row, str, str | None]]:
    earlier = EarlierBills(rows, month, billed.billings, COMPARED_COLUMNS)
    made = {
        _key(subject, row): row
        for subject in BILL_KINDS
        for row in to_rows(rows[subject], list(dict.fromkeys((*_WHOSE, *SAME_IF_IT_STANDS))))
    }
    lost = {_key(row["note"], row): row for row in to_rows(rows[BillRow.WITHOUT_PRODUCT], (*_WHOSE, "note"))}
    for bill in earlier.all_in_force():
        subject, old = bill.row["subject"], bill.row
        new = made.pop(key := _key(subject, old), None)
        same = new and all(new[name] == old[name] for name in map(kernel_name, SAME_IF_IT_STANDS))
        if not same or any(earlier.is_after(attempt, bill) for attempt in earlier.left_out_by(*key[:3])):
            yield subject, old, "no_product" if lost.pop(key, None) else "changed", old["number"]
    for reason, unbilled in (("missing", made), ("no_product", lost)):
        for (subject, point_id, contract_id, sender_id), row in unbilled.items():
            drawn_in_by = earlier.drawn_in_by(subject, point_id, contract_id)
            if billed.basis(month, sender_id, point_id, contract_id, frozenset(), drawn_in_by):
                yield subject, row, reason, None


def _key(subject: str, row: Row) -> tuple[str, str | None, str, str | None]:
    return subject, row["metering_point_id"], row["contract_id"], row["sender_id"]
