"""What one meter's months cost at spot, with the arithmetic of real bills."""

from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from vartti.market.calendar import END_OF_TIME, Day, Span, month_of
from vartti.market.money import rounded, to_decimal, to_kwh
from vartti.market.parameters import Parameters
from vartti.market.quality import UNCERTAIN
from vartti.rules.arrays.arrow import real_quarters
from vartti.rules.billing.charges import ENERGY, MARGIN
from vartti.rules.billing.tariffs import Catalogue, Tariffs
from vartti.rules.billing.use import SalesUse
from vartti.rules.history.periods import Periods, Reference
from vartti.rules.history.prices import Prices
from vartti.rules.history.readings import Readings


class MonthCost(NamedTuple):
    """Nothing is rounded."""

    name: str
    days: Span
    kwh: Decimal
    energy_eur: Decimal
    margin_eur: Decimal
    gross_eur: Decimal
    doubtful_days: int
    unpriced_days: list[Day]


def month_costs(
    versions: pa.Table, loads: int, prices: Prices, margin_c_kwh: Decimal | None, parameters: Parameters
) -> list[MonthCost]:
    """Prices the versions of the first so many loads, which are of one point, from their first day to their last."""
    readings = Readings(versions, {load: load for load in range(1, loads + 1)})
    (point_id, first), (_, last) = min(readings.versions_of), max(readings.versions_of)
    product = Reference(0, None, {"kind": "spot", "pricing_period": "PT15M", "margin_c_kwh": margin_c_kwh})
    catalogue = Catalogue(parameters, prices, {"spot": Periods([product])}, {}, {})
    costs = []
    for month, in_month in groupby(range(first, last + 1), month_of):
        days = list(in_month)
        used = readings.as_of([(point_id, day, END_OF_TIME) for day in days])
        tariff = (tariffs := Tariffs(catalogue, month)).sales(["spot"], np.array([days]))
        use = SalesUse(tariff, tariffs.month, tariff.known, used.micro_kwh[None])
        energy_eur, margin_eur = (to_decimal(charge.priced(use).products[0], 12) for charge in (ENERGY, MARGIN))
        with_vat = (Fraction(energy_eur) + Fraction(margin_eur)) * (
            1 + Fraction(parameters.vat_energy_pct.on(days[-1])) / 100
        )
        doubtful = int(((used.quality <= UNCERTAIN) & real_quarters(days)).any(axis=1).sum())
        kwh, unpriced = to_kwh(sum(use.daily_micro_kwh[0].tolist())), np.array(days)[use.unpriced[0]].tolist()
        costs.append(
            MonthCost(
                month, (days[0], days[-1]), kwh, energy_eur, margin_eur, rounded(with_vat, 16), doubtful, unpriced
            )
        )
    return costs
