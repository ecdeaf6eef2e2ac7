"""Views as bags of rows, and how two of them differ."""

from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

MONEY = "net_eur vat_eur gross_eur"
BILL = "run month contract_id customer_id metering_point_id first_day last_day kwh"
POSTING_KEY = "metering_point_id day grid_area_id supplier_id kind reason"
COLUMNS = {
    "runs": "run kind cutoff",
    "postings": f"run {POSTING_KEY} brp_id delta_kwh amount_eur",
    "held_postings": f"run {POSTING_KEY} delta_kwh",
    "totals": "run dso_id grid_area_id supplier_id consumption_kwh production_kwh amount_eur",
    "invoices": f"run dso_id supplier_id {MONEY} status",
    "accrued": "dso_id grid_area_id supplier_id month delta_kwh amount_eur",
    "settlement_series": "metering_point_id start kwh quality",
    "balance_totals": "start grid_area_id supplier_id brp_id consumption_kwh production_kwh",
    "grid_losses": "start grid_area_id kwh",
    "energy_bills": f"{BILL} supplier_id energy_eur margin_eur balance_fee_eur purchases_eur monthly_fee_eur {MONEY} "
    "average_c_kwh complete",
    "network_bills": f"{BILL} dso_id peak_kw basic_eur energy_eur power_eur tax_eur {MONEY} complete",
    "production_bills": f"{BILL} supplier_id energy_eur margin_eur monthly_fee_eur {MONEY} complete",
    "due_bills": "month subject metering_point_id contract_id sender_id reason",
    "documents": f"run sender_id recipient_id subject kind {MONEY}",
    "customer_corrections": "run metering_point_id customer_id biller_id grid_area_id part ground first_day last_day "
    f"delta_kwh {MONEY} status",
}


def columns_of(view):
    return COLUMNS[view.removeprefix("draft_")].split()


def lake_columns_of(view):
    """Whether a bill stands takes the earlier billings to tell, so only a whole lake has that."""
    return columns_of(view) + ["stands"] * (view.endswith("_bills") and view != "due_bills")


def plain(value):
    """A value of the product's as the model has it."""
    if isinstance(value, Decimal):
        return Fraction(value)
    return value.astimezone(UTC) if isinstance(value, datetime) else value


def assert_same(what, columns, product_rows, model_rows):
    product, model = (Counter(tuple(row[c] for c in columns) for row in rows) for rows in (product_rows, model_rows))
    lines = sorted(
        f"{' '.join(map(_shown, row))}  <- only the {side}"
        for side, rows in (("product", product - model), ("model", model - product))
        for row in rows.elements()
    )
    assert not lines, "\n".join([f"{what}: {len(lines)} rows differ", " ".join(columns), *lines[:20]])


def _shown(value):
    return f"{Decimal(value.numerator) / value.denominator:f}" if isinstance(value, Fraction) else str(value)
