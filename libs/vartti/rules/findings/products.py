"""Checks sales products against the spot terms, and network catalogues against the Energy Authority's rules."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import pairwise

from vartti.common.errors import counted, some_of
from vartti.common.schema import Row
from vartti.market.calendar import Span, day_text
from vartti.market.parameters import Parameters
from vartti.rules.advice.months import months_on
from vartti.rules.findings.finding import Finding, Severity
from vartti.rules.history.periods import reference_periods
from vartti.rules.history.spans import held, pieces

_NEED_NOTICE = {"margin_c_kwh": "margin", "monthly_fee_eur": "monthly fee"}
_USUAL_FUSES_A = (25, 35, 50, 63)
_SMALL_FUSES_A = (10, 16, 20)
"""Many operators no longer offer these, so they count only where the catalogue has a product for them."""


def spot_days(sales_products: Sequence[Row]) -> dict[str, list[Span]]:
    return {
        product_id: [span for span, period in held(periods) if period.row["kind"] == "spot"]
        for product_id, periods in reference_periods(sales_products, "product_id").items()
    }


def price_notice_findings(sales_products: Sequence[Row], parameters: Parameters) -> Iterator[Finding]:
    """Finds changes of margin or monthly fee that lacked the month's notice of the spot terms."""
    for product_id, periods in reference_periods(sales_products, "product_id").items():
        for old, new in pairwise(periods.rows):
            changed = [word for name, word in _NEED_NOTICE.items() if (old.row[name] or 0) != (new.row[name] or 0)]
            if not changed or new.first_day < parameters.price_notice_months.first_days[0]:
                continue
            months, announced = parameters.price_notice_months.on(new.first_day), new.row["announced_on"]
            if announced is None:
                fault = "has no announced_on. Load the day on which customers were told"
            elif (earliest := months_on(min(announced, new.first_day + 366), months)) > new.first_day:
                fault = f"was announced on {day_text(announced)}. Let it begin on {day_text(earliest)} or later"
            else:
                continue
            message = f"The change of {' and '.join(changed)} needs notice of {counted(months, 'month')}, and {fault}."
            yield Finding("price_change_short_notice", "warning", product_id, (new.first_day, new.first_day), message)


def catalogue_findings(network_products: Sequence[Row], parameters: Parameters) -> Iterator[Finding]:
    rules = (
        parameters.tariff_order_binds,
        parameters.small_fuse_max_a,
        parameters.power_threshold_min_kw,
        parameters.plain_product_owed,
    )
    ruled_from = max(rule.first_days[0] for rule in rules)
    catalogues: dict[str, list[tuple[Span, Row]]] = defaultdict(list)
    for _, periods in sorted(reference_periods(network_products, "product_id").items()):
        for (first, last), period in held(periods):
            if period.row["applies_to"] == "consumption" and last >= ruled_from:
                catalogues[period.row["dso_id"]].append(((max(first, ruled_from), last), period.row))
    for dso_id, catalogue in catalogues.items():
        for days in pieces((span for span, _ in catalogue), (day for rule in rules for day in rule.first_days)):
            offered = [product for (first, last), product in catalogue if first <= days[0] <= last]
            severity: Severity = "error" if parameters.tariff_order_binds.on(days[0]) else "warning"
            largest_a = parameters.small_fuse_max_a.on(days[0])
            yield from _several_multi_point_criteria(dso_id, offered, days, severity)
            owed_by_law = parameters.plain_product_owed.on(days[0])
            yield from _power_charge_only(dso_id, offered, days, "error" if owed_by_law else severity, largest_a)
            yield from _low_power_thresholds(offered, days, largest_a, parameters.power_threshold_min_kw.on(days[0]))


def _several_multi_point_criteria(
    dso_id: str, products: list[Row], days: Span, severity: Severity
) -> Iterator[Finding]:
    """Allows one criterion of a multi-point connection (tariff guide, "Perusmaksu ja käyttöpaikkojen lukumäärä")."""
    criteria = sorted({product["multi_point_min"] for product in products} - {None})
    if len(criteria) > 1:
        message = f"Its multi-point fees begin at {some_of(criteria)} points. Use one criterion in all its products."
        yield Finding("catalogue_multi_point_criteria", severity, dso_id, days, message)


def _power_charge_only(
    dso_id: str, products: list[Row], days: Span, severity: Severity, largest_a: int
) -> Iterator[Finding]:
    """Requires a product without a power charge for each small fuse (tariff guide, "Vaihtoehtoisten soveltuvien…")."""
    named = {product[end] for product in products for end in ("min_fuse_a", "max_fuse_a") if product[end]}
    small = {size for size in _SMALL_FUSES_A if any(fits_fuse(product, size) for product in products)}
    lacking = [
        size
        for size in sorted({*_USUAL_FUSES_A, *named, *small, largest_a})
        if size <= largest_a and not any(fits_fuse(p, size) and not p["power_eur_kw"] for p in products)
    ]
    if lacking:
        message = f"It has no product without a power charge for fuses of {some_of(lacking, 10)} A. Add one."
        yield Finding("catalogue_power_charge_only", severity, dso_id, days, message)


def _low_power_thresholds(products: list[Row], days: Span, largest_a: int, least_kw: Decimal) -> Iterator[Finding]:
    """Warns of a low threshold on small fuses (the Energy Authority's order, known from secondary sources only)."""
    for product in products:
        is_for_small_fuses = (product["min_fuse_a"] or 0) <= largest_a
        if product["power_eur_kw"] and is_for_small_fuses and (product["power_threshold_kw"] or 0) < least_kw:
            message = (
                f"Its power charge begins under {least_kw} kW on fuses of up to {largest_a} A. "
                "Raise power_threshold_kw or min_fuse_a."
            )
            yield Finding("catalogue_low_power_threshold", "warning", product["product_id"], days, message)


def fits_fuse(product: Row, fuse_a: int) -> bool:
    return (product["min_fuse_a"] or 0) <= fuse_a and (product["max_fuse_a"] is None or fuse_a <= product["max_fuse_a"])
