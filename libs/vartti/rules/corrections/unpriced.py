"""Words the findings of a correction run: changed energy that has no known product."""

from collections import defaultdict
from collections.abc import Iterator

from vartti.common.schema import Row
from vartti.market.calendar import stretches
from vartti.rules.arrays.records import Records
from vartti.rules.billing.units import to_rows
from vartti.rules.corrections.row_kinds import CorrectionRow


def findings(rows: Records) -> Iterator[Row]:
    """Yields a finding for each unbroken stretch of a point's days."""
    days = defaultdict(list)
    for row in to_rows(rows[CorrectionRow.UNPRICED], ("metering_point_id", "part", "ground", "subject_id", "day")):
        lack = _lack(row["part"], row["ground"] == "current", row["subject_id"])
        days[row["metering_point_id"], row["part"], lack].append(row["day"])
    for (point_id, part, lack), lacking_days in days.items():
        text = f"The point's energy has changed, but the {part} part of its correction is left out until {lack}."
        for first_day, last_day in stretches(lacking_days):
            stretch = {"metering_point_id": point_id, "first_day": first_day, "last_day": last_day}
            yield CorrectionRow.FINDINGS.row(stretch, text=text)


def _lack(part: str, current: bool, product_id: str | None) -> str:
    if part == "network":
        return f"network_products has {product_id} for all the contract's days in the month"
    if product_id:
        return f"sales_products has {product_id} for these days"
    return "its contract has a product_id" if current else "its area has a public_product_id, or it has customer_prices"
