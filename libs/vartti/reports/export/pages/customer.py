"""One customer's bills, or its notices and corrections, as an HTML page. The rows are those of the views."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from vartti.common.schema import Row
from vartti.common.summary import plain
from vartti.reports.export.documents import Party, Stamp
from vartti.reports.export.words import Words

_CHARGES = {
    "energy": ("energy_eur", "margin_eur", "balance_fee_eur", "purchases_eur", "monthly_fee_eur"),
    "network": ("basic_eur", "energy_eur", "power_eur", "tax_eur"),
}
_CORRECTION_KEY = ("metering_point_id", "biller_id", "grid_area_id", "part", "ground")


def bills_page(stamp: Stamp, customer: str, parties: Mapping[str, Party], bills: Sequence[Row], words: Words) -> bytes:
    """Renders rows of `bill_history` and `bill_cancellations`. Only the former have `stands`."""
    order = ("metering_point_id", "kind", "contract_id", "stands")  # so a cancellation comes before its new bill
    shown = [
        {
            **bill,
            "is_cancellation": bill["stands"] is None,
            "is_void": bool(bill["replaced_by"]) and not bill["in_force"],
            "charges": [name for name in _CHARGES[bill["kind"]] if bill[name] or name == "energy_eur"],
        }
        for bill in sorted(bills, key=lambda bill: _key(bill, *order))
    ]
    return words.page("bills.html", stamp=stamp, customer=parties[customer], parties=parties, bills=shown)


def notices_page(
    stamp: Stamp,
    customer: str,
    parties: Mapping[str, Party],
    notices: Sequence[Row],
    corrections: Sequence[Row],
    lines: Sequence[Row],
    words: Words,
) -> bytes:
    own_lines = defaultdict(list)
    for line in sorted(lines, key=lambda line: line["vat_pct"]):
        own_lines[_key(line, *_CORRECTION_KEY)].append(line)
    return words.page(
        "notices.html",
        stamp=stamp,
        customer=parties[customer],
        parties=parties,
        notices=sorted(notices, key=lambda notice: _key(notice, "metering_point_id", "first_day", "sender_id")),
        corrections=[
            {**row, "lines": own_lines[_key(row, *_CORRECTION_KEY)]}
            for row in sorted(corrections, key=lambda row: _key(row, *_CORRECTION_KEY))
        ],
    )


def _key(row: Row, *names: str) -> tuple[str, ...]:
    return tuple(plain(row[name]) for name in names)
