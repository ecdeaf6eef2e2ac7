"""The market's companies, their grid areas and their price lists. None of them exists."""

from typing import Any, NamedTuple

from vartti.demo.synthetic import ids

Record = dict[str, Any]
SINCE = "2022-01-01"
_NAMES = {
    **{"spot": "Varttipörssi", "spot-hourly": "Tuntipörssi", "buyback": "Aurinkohyvitys", "fixed": "Vakaa"},
    **{"general": "Yleissiirto", "night": "Yösiirto", "power": "Tehosiirto"},
}


class Company(NamedTuple):
    number: int
    name: str
    prefix: str
    language: str = "fi"

    @property
    def id(self) -> str:
        return ids.gln(self.number)

    def product(self, name: str) -> str:
        return f"{self.prefix}-{name}"


class Area(NamedTuple):
    id: str
    dso: Company


DSOS = (
    Company(11, "Esimerkkiverkko Oy", "ESI"),
    Company(12, "Mallikylän Sähköverkko Oy", "MAL"),
    Company(13, "Exempelnät Ab", "EXE", "sv"),
)
SUPPLIERS = (
    Company(21, "Imaginary Power Ltd", "IMA", "en"),
    Company(22, "Kuvitteellinen Energia Oy", "KUV"),
    Company(23, "Leikkisähkö Oy", "LEI"),
    Company(24, "Påhittad El Ab", "PAH", "sv"),
)
BRPS = (Company(31, "Testitase Oy", "TES"), Company(32, "Make-Believe Balancing Ltd", "MBB", "en"))
AREAS = tuple(Area(ids.area_eic(number), DSOS[dso]) for number, dso in enumerate((0, 0, 1, 2), 1))


def reference_rows() -> dict[str, list[Record]]:
    public = SUPPLIERS[1].product("fixed")
    return {
        "parties": [_party(company) for company in (*DSOS, *SUPPLIERS, *BRPS)],
        "grid_areas": [
            {"grid_area_id": area.id, "first_day": SINCE, "dso_id": area.dso.id, "public_product_id": public}
            for area in AREAS
        ],
        "balance_responsibility": [
            {"supplier_id": supplier.id, "grid_area_id": area.id, "first_day": SINCE, "brp_id": BRPS[nth % 2].id}
            for nth, supplier in enumerate(SUPPLIERS)
            for area in AREAS
        ],
        "sales_products": [row for nth, supplier in enumerate(SUPPLIERS) for row in _sales_products(supplier, nth)],
        "network_products": [row for nth, dso in enumerate(DSOS) for row in _network_products(dso, nth)],
    }


def _party(company: Company) -> Record:
    business_id = ids.business_id(company.number)
    return {
        "party_id": company.id,
        "name": company.name,
        "business_id": business_id,
        "street": f"Esimerkkikatu {company.number}",
        "post_code": "00000",
        "town": "Mallikylä",
        "iban": ids.bank_account(company.number),
        "bic": "DEMOFIHH",
        "einvoice_address": f"0037{business_id.replace('-', '')}",
        "einvoice_operator": "DEMOFIHH",
        "language": company.language,
        "payment_days": 21 if company in DSOS else 14,
        "number_prefix": f"{company.prefix}-",
        "phone": f"+358 9 0000 00{company.number}",
        "email": f"{company.prefix.lower()}@example.com",
        "einvoice_payment_id": f"{company.prefix}-SAHKO",
    }


def _sales_products(supplier: Company, nth: int) -> list[Record]:
    spot = {"kind": "spot", "margin_c_kwh": f"0.{39 + 4 * nth}", "balance_fee_c_kwh": "0.13"}
    products = {
        "spot": spot | {"pricing_period": "PT15M"},
        "spot-hourly": spot | {"pricing_period": "PT1H"},
        "buyback": {"kind": "buyback", "margin_c_kwh": "0.25", "pricing_period": "PT15M", "monthly_fee_eur": "0"},
        "fixed": {"kind": "fixed", "price_c_kwh": f"7.{15 + 20 * nth}"},
    }
    common = {"first_day": SINCE, "supplier_id": supplier.id, "monthly_fee_eur": f"3.{2 * nth}5"}
    return [
        {"product_id": supplier.product(name), "name": _NAMES[name], **common, **terms}
        for name, terms in products.items()
    ]


def _network_products(dso: Company, nth: int) -> list[Record]:
    small = {"max_fuse_a": 63, "basic_eur": f"{12 + 2 * nth}.50", "multi_point_min": 5, "multi_point_basic_eur": "5.20"}
    products: dict[str, Record] = {
        "general": small | {"peak_c_kwh": f"3.{3 + 2 * nth}0"},
        "night": small | {"time_division": "day", "peak_c_kwh": f"3.{5 + 2 * nth}0", "other_c_kwh": "1.90"},
        "power": {
            "min_fuse_a": 64,
            "basic_eur": "48.00",
            "time_division": "winter",
            "peak_c_kwh": "2.60",
            "other_c_kwh": "1.30",
            "power_eur_kw": f"{3 + nth}.10",
            "power_threshold_kw": 8,
        },
    }
    return [
        {"product_id": dso.product(name), "name": _NAMES[name], "first_day": SINCE, "dso_id": dso.id, **terms}
        for name, terms in products.items()
    ]
