"""CSV files as rows."""

import csv
from datetime import UTC, date, datetime
from fractions import Fraction

VERSIONED = {
    "measurements": ("metering_point_id", "start", "resolution"),
    "metering_points": ("metering_point_id", "first_day"),
    "contracts": ("contract_id",),
    "balance_suppliers": ("metering_point_id", "first_day"),
    "communities": ("community_id", "first_day"),
    "community_members": ("community_id", "metering_point_id", "first_day"),
}
KEYS = VERSIONED | {
    "prices": ("start", "resolution"),
    "grid_areas": ("grid_area_id", "first_day"),
    "balance_responsibility": ("supplier_id", "grid_area_id", "first_day"),
    "parties": ("party_id",),
    "sales_products": ("product_id", "first_day"),
    "purchases": ("purchase_id",),
    "portfolio_members": ("portfolio_id", "contract_id", "first_day"),
    "forecasts": ("metering_point_id", "month"),
    "network_products": ("product_id", "first_day"),
    "network_contracts": ("contract_id",),
    "customer_prices": ("metering_point_id", "first_day"),
    "successions": ("party_id",),
    "holds": ("metering_point_id", "first_day"),
    "waivers": ("metering_point_id", "customer_id", "first_day"),
}


class Refused(Exception):
    """What the command answers with exit code 1."""


class Row:
    """A line of a dataset. A column that is absent or empty reads as None."""

    def __init__(self, dataset, **columns):
        vars(self).update({name: value for name, value in columns.items() if value is not None}, dataset=dataset)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return vars(self).get(name)

    def __repr__(self):
        return " ".join(f"{name}={value}" for name, value in vars(self).items())

    def but(self, **changes):
        return Row(**vars(self) | changes)

    def key(self):
        return tuple(getattr(self, column) for column in KEYS[self.dataset])

    def content(self):
        return {name: value for name, value in vars(self).items() if name not in ("load", "registered_at")}


def instant(text):
    return datetime.fromisoformat(text).astimezone(UTC)


def parse(column, text):
    if text == "":
        return None
    if column in ("start", "cutoff") or column.endswith("_at"):
        return instant(text)
    if column in ("day", "unwound_from", "announced_on") or column.endswith("_day"):
        return date.fromisoformat(text)
    if column in ("cancelled", "high_voltage", "disconnected", "netted", "complete", "stands"):
        return text == "true"
    if column in ("tax_class", "multi_point_min"):
        return int(text)
    if column.endswith(("kwh", "kw", "_eur", "_mwh", "_kva", "_pct")):
        return Fraction(text)
    return text


def table(text):
    return [{name: parse(name, cell) for name, cell in line.items()} for line in csv.DictReader(text.splitlines())]


def read(path):
    return [Row(path.stem.split("-")[0], **line) for line in table(path.read_text())]
