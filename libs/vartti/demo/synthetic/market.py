"""A market in the making: its rows of master and reference data, and what its meters measure and report."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vartti.demo.synthetic import ids
from vartti.demo.synthetic.companies import SUPPLIERS, Area, Company, Record, reference_rows
from vartti.demo.synthetic.load_curves import ANNUAL_KWH, UNRULINESS, Kind, curve, scatter
from vartti.demo.synthetic.weather import Weather
from vartti.market.calendar import HOUR, Day, Instant, Span, day_text, instant_text, midnight, parse_day
from vartti.market.quality import OK

FIRST_DAY, LAST_DAY = parse_day("2022-11-01"), parse_day("2026-02-28")
MONTH = "2026-02"
"""The month for which every point has values."""
PERIOD = "2026-03-31"


def morning(day: Day) -> Instant:
    return midnight(day) + 6 * HOUR


@dataclass
class Meter:
    """A metering point and its values. The arrays cover each quarter from `first_day` to the market's last."""

    id: str
    area: Area
    kind: Kind | None
    """The kind of customer, which an exchange point lacks."""
    first_day: Day
    quarterly_from: Day
    true_wh: np.ndarray
    reported_wh: np.ndarray
    quality: np.ndarray
    """The quality of what was first reported."""
    contracts: list[Record] = field(default_factory=list)


class Correction(NamedTuple):
    """The true values of some days, sent afterwards."""

    meter: Meter
    days: Span
    registered_at: Instant


class Market:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng([seed, 1])
        self.weather = Weather((FIRST_DAY, LAST_DAY), seed)
        self.rows: dict[str, list[Record]] = defaultdict(list, reference_rows())
        self.late_rows: dict[str, list[Record]] = defaultdict(list)
        """Master data that was registered after the days that it is about."""
        self.meters: list[Meter] = []
        self.corrections: list[Correction] = []
        self.examples: dict[str, tuple[str, Day]] = {}
        """For each kind of trouble, a point and a day that show it."""
        self._curves = {kind: curve(kind, self.weather) for kind in ANNUAL_KWH}

    def random_int(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def quarters(self, meter: Meter, days: Span) -> slice:
        """Returns where some days are in a meter's arrays."""
        of_days, skipped = self.weather.quarters(*days), self.weather.quarters(meter.first_day, LAST_DAY).start
        return slice(of_days.start - skipped, of_days.stop - skipped)

    def add_point(
        self, area: Area, kind: Kind, first_day: Day, quarterly_from: Day, size: float | None = None, **columns: Any
    ) -> Meter:
        """Adds a point with its values and contracts. `size` compares it to others of its kind."""
        annual_kwh = round(ANNUAL_KWH[kind] * (size or min(self.rng.lognormal(0, 0.3), 1.8)), -1)
        expected = annual_kwh * self._curves[kind][self.weather.quarters(first_day, LAST_DAY)]
        values = np.rint(expected * scatter(len(expected), UNRULINESS[kind], self.rng)).astype(np.int64)
        if kind == "solar":
            of_kind: Record = {"kind": "production", "plant_kva": round(annual_kwh / 900)}
        else:
            fuse_a = {"flat": 25, "house": 63 if annual_kwh > 19_000 else 35, "business": 100}.get(kind)
            of_kind = {"kind": "consumption", "fuse_a": fuse_a, "high_voltage": kind == "industry"}
        of_kind["annual_kwh"] = int(annual_kwh)
        meter = self.add_meter(area, kind, first_day, quarterly_from, values, **of_kind, **columns)
        partner = next((meter for meter in self.meters[-2:] if meter.id == columns.get("paired_point_id")), None)
        if partner:
            contract = partner.contracts[0]
            sale = self.add_contract(meter, first_day, self.supplier_of(contract), contract["customer_id"])
            sale["customer_kind"] = contract["customer_kind"]
        else:
            self.add_contract(meter, first_day, SUPPLIERS[self.random_int(0, len(SUPPLIERS) - 1)])
        return meter

    def add_meter(
        self, area: Area, kind: Kind | None, first_day: Day, quarterly_from: Day, wh: np.ndarray, /, **columns: Any
    ) -> Meter:
        quality = np.full(len(wh), OK, np.int8)
        meter = Meter(ids.gsrn(len(self.meters) + 1), area, kind, first_day, quarterly_from, wh, wh.copy(), quality)
        self.meters.append(meter)
        point = {"metering_point_id": meter.id, "grid_area_id": area.id, **_address(len(self.meters)), **columns}
        self.rows["metering_points"].append(point | master_dates(first_day))
        return meter

    def add_contract(
        self, meter: Meter, first_day: Day, supplier: Company, customer: str | None = None, known_on: Day | None = None
    ) -> Record:
        """Adds a sales contract, and a network contract too unless `customer` stays. Each ends the one before it."""
        name = f"{meter.id[-7:-1]}-{len(meter.contracts) + 1}"
        common = {
            "metering_point_id": meter.id,
            "customer_id": customer or f"customer-{name}",
            "customer_kind": "business" if meter.kind in ("business", "industry") else "consumer",
            "first_day": day_text(first_day),
        }
        spot = "spot" if meter.quarterly_from <= LAST_DAY else "spot-hourly"
        product = supplier.product("buyback" if meter.kind == "solar" else "fixed" if self.rng.random() < 0.4 else spot)
        contract = {"contract_id": f"sales-{name}", "supplier_id": supplier.id, "product_id": product, **common}
        contract |= master_dates(first_day, known_on)
        meter.contracts.append(contract)
        (self.rows if known_on is None else self.late_rows)["contracts"].append(contract)
        if customer is None:
            whose = {"party_id": common["customer_id"], "name": f"Esimerkkiasiakas {name}"}
            self.rows["parties"].append(whose | _details(int(meter.id[-7:-1]), common["customer_kind"] == "business"))
        if customer is None and meter.kind != "solar":
            tariff = meter.area.dso.product({"flat": "general", "house": "night"}.get(meter.kind or "", "power"))
            network = {"contract_id": f"network-{name}", "product_id": tariff, **common}
            self.rows["network_contracts"].append(network | {"tax_class": 2 if meter.kind == "industry" else 1})
        return contract

    @staticmethod
    def supplier_of(contract: Record) -> Company:
        return next(supplier for supplier in SUPPLIERS if supplier.id == contract["supplier_id"])


def _address(number: int) -> Record:
    return {"street": f"Esimerkkitie {number}", "post_code": "00000", "town": "Mallikylä"}


def _details(number: int, is_business: bool) -> Record:
    """Returns a customer's details. A business takes e-invoices at its OVT code, and a consumer at its bank."""
    account, business_id = ids.bank_account(100 + number), ids.business_id(100 + number % 900) if is_business else None
    return _address(number) | {
        "language": ("fi", "fi", "sv", "en")[number % 4],
        "business_id": business_id,
        "iban": account,
        "bic": "DEMOFIHH",
        "einvoice_address": f"0037{business_id.replace('-', '')}" if business_id else account,
        "einvoice_operator": "DEMOFIHH",
    }


def master_dates(first_day: Day, known_on: Day | None = None) -> Record:
    """Returns a master row's first day and registration, which is three weeks ahead unless `known_on` is given."""
    return {"first_day": day_text(first_day), "registered_at": instant_text(morning(known_on or first_day - 21))}
