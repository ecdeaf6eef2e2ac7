"""Products' prices, laid out once over a month's days and quarters for all the bills that use them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from vartti.common.schema import Row
from vartti.market.calendar import Day
from vartti.market.datasets import DIVISIONS
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import Flags, Ints
from vartti.rules.billing.month import Month
from vartti.rules.billing.units import PRICE_UNITS_IN_CENT_MWH, whole
from vartti.rules.history.periods import Periods, Reference, reference_periods
from vartti.rules.history.prices import Prices


@dataclass(frozen=True)
class Catalogue:
    """The reference data that does not grow with the points, and so travels with the kernel."""

    parameters: Parameters
    prices: Prices
    sales_products: Mapping[str, Periods[Reference]]
    network_products: Mapping[str, Periods[Reference]]
    grid_areas: Mapping[str, Periods[Reference]]

    @classmethod
    def of(cls, parameters: Parameters, prices: Prices, rows: Mapping[str, Sequence[Row]]) -> "Catalogue":
        """Builds it from the current rows of each dataset."""
        return cls(
            parameters,
            prices,
            reference_periods(rows["sales_products"], "product_id"),
            reference_periods(rows["network_products"], "product_id"),
            reference_periods(rows["grid_areas"], "grid_area_id"),
        )

    @cached_property
    def hourly_prices(self) -> Prices:
        return self.prices.hourly_means()

    def product_dso(self, product_id: str) -> str | None:
        periods = self.network_products.get(product_id)
        return periods.rows[0].row["dso_id"] if periods else None

    @cached_property
    def _product_suppliers(self) -> dict[str | None, str]:
        rows = (period.row for periods in self.sales_products.values() for period in periods.rows)
        return {row["product_id"]: row["supplier_id"] for row in rows if row.get("supplier_id")}

    def product_for(self, product_id: str | None, supplier_id: str, successor: Callable[[str], str]) -> str | None:
        """Names the product that a contract is priced on.

        Another supplier's own product gets a name that no tariff has.
        """
        owner = self._product_suppliers.get(product_id, supplier_id)
        is_own = owner == supplier_id or successor(owner) == successor(supplier_id)
        return product_id if is_own else f"{product_id} of {supplier_id}"

    def area_dso(self, grid_area_id: str, day: Day) -> str | None:
        """Names the DSO that holds an area on a day, or held it last."""
        periods = self.grid_areas.get(grid_area_id)
        held = periods.on_or_before(day) if periods else None
        return held.row["dso_id"] if held else None


class SalesTariff(NamedTuple):
    """Sales products' prices and fees: a row for each bill, with a value for each of its `days` or their quarters."""

    days: Ints
    known: Flags
    """The days on which it sells energy."""
    buys: Flags
    """Those on which it buys production."""
    prices: Ints
    unpriced: Flags
    """The quarters that need a spot price and have none."""
    margins: Ints
    balance_fees: Ints
    monthly_fees: Ints


class NetworkTariff(NamedTuple):
    """Network products' prices and fees, laid out like a `SalesTariff`."""

    days: Ints
    known: Flags
    prices: Ints
    peak_prices: Ints
    other_prices: Ints
    basic_fees: Ints
    multi_point_min: Ints
    """0 where there is no such price."""
    multi_point_fees: Ints
    has_power_charge: Flags
    power_prices: Ints
    power_thresholds_micro_kw: Ints
    power_divisions: Ints
    """Places in `DIVISIONS`."""


_Tariff = TypeVar("_Tariff", SalesTariff, NetworkTariff)


class Tariffs:
    """A month's tariffs. Each product is laid out when it is first asked for."""

    def __init__(self, catalogue: Catalogue, month: str) -> None:
        self.catalogue, self.month = catalogue, Month(month, catalogue.parameters)
        self._days = np.array(self.month.days)
        self._sales, self._network = cache(self._sales_product), cache(self._network_product)

    @cached_property
    def spot(self) -> tuple[Ints, Flags]:
        """The published prices, and the quarters that have none."""
        return self._laid_out(self.catalogue.prices)

    @cached_property
    def _hourly_spot(self) -> tuple[Ints, Flags]:
        return self._laid_out(self.catalogue.hourly_prices)

    def sales(self, product_ids: Sequence[str | None], days: Ints | None = None) -> SalesTariff:
        """Gives the tariff of a bill on each product: over the whole month, or over that bill's row of `days`."""
        return self._by_bill(self._sales, product_ids, days)

    def network(self, product_ids: Sequence[str | None], days: Ints | None = None) -> NetworkTariff:
        return self._by_bill(self._network, product_ids, days)

    def _by_bill(
        self, of_product: Callable[[str | None], _Tariff], product_ids: Sequence[str | None], days: Ints | None
    ) -> _Tariff:
        place_of = {product_id: place for place, product_id in enumerate(dict.fromkeys(product_ids or [None]))}
        product = np.fromiter(map(place_of.__getitem__, product_ids), np.int64)
        picked = product if days is None else (product[:, None], days - self.month.first_day)
        products = list(map(of_product, place_of))
        return type(products[0])(*(np.array(field)[picked] for field in zip(*products, strict=True)))

    def _laid_out(self, prices: Prices) -> tuple[Ints, Flags]:
        cents_mwh, known = prices.on(self.month.days)
        return cents_mwh * PRICE_UNITS_IN_CENT_MWH, self.month.real & ~known

    def _in_force(self, periods: Periods[Reference] | None) -> list[Row]:
        """Gives a product's row on each day, or an empty one where it has none."""
        by_day = {day: period.row for days, period in self.month.spans(periods) for day in days} if periods else {}
        return [by_day.get(day, {}) for day in self.month.days]

    def _sales_product(self, product_id: str | None) -> SalesTariff:
        terms = self._in_force(self.catalogue.sales_products.get(product_id or ""))
        prices, unpriced = np.zeros(self.month.real.shape, np.int64), np.zeros_like(self.month.real)
        for row, product in enumerate(terms):
            if product and product["kind"] == "fixed":
                prices[row] = whole(product["price_c_kwh"])
            elif product:
                spot, lacking = self._hourly_spot if product["pricing_period"] == "PT1H" else self.spot
                prices[row], unpriced[row] = spot[row], lacking[row]
        fees = (_wholes(terms, name) for name in ("margin_c_kwh", "balance_fee_c_kwh", "monthly_fee_eur"))
        buys = np.array([product.get("kind") == "buyback" for product in terms])
        return SalesTariff(self._days, _given(terms, "kind") & ~buys, buys, prices, unpriced, *fees)

    def _network_product(self, product_id: str | None) -> NetworkTariff:
        terms = self._in_force(self.catalogue.network_products.get(product_id or ""))
        peak = _wholes(terms, "peak_c_kwh")
        other = np.where(_given(terms, "other_c_kwh"), _wholes(terms, "other_c_kwh"), peak)
        inside = self.month.divisions[_divisions(terms, "time_division"), np.arange(len(terms))].repeat(4, axis=1)
        fewest_points = np.array([product.get("multi_point_min") or 0 for product in terms])
        return NetworkTariff(
            days=self._days,
            known=_given(terms, "peak_c_kwh"),
            prices=np.where(inside, peak[:, None], other[:, None]),
            peak_prices=peak,
            other_prices=other,
            basic_fees=_wholes(terms, "basic_eur"),
            multi_point_min=fewest_points * _given(terms, "multi_point_basic_eur"),
            multi_point_fees=_wholes(terms, "multi_point_basic_eur"),
            has_power_charge=_given(terms, "power_eur_kw"),
            power_prices=_wholes(terms, "power_eur_kw"),
            power_thresholds_micro_kw=_wholes(terms, "power_threshold_kw", 6),
            power_divisions=_divisions(terms, "power_division"),
        )


def _given(terms: Sequence[Row], name: str) -> Flags:
    return np.array([product.get(name) is not None for product in terms])


def _wholes(terms: Sequence[Row], name: str, places: int = 4) -> Ints:
    return np.array([whole(product.get(name), places) for product in terms], np.int64)


def _divisions(terms: Sequence[Row], name: str) -> Ints:
    return np.array([DIVISIONS.index(product.get(name, "none")) for product in terms])
