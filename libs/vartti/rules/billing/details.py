"""The quantities and unit prices that a bill prints beside its lines. Every array has a row for each bill."""

import numpy as np
import pyarrow as pa

from vartti.market.money import Wholes, divide_rounding
from vartti.rules.arrays.arrow import Flags, Ints, to_lists
from vartti.rules.arrays.packed import packed
from vartti.rules.billing.energy import EnergyCharges
from vartti.rules.billing.network import NetworkUse, UseCharges, above_threshold
from vartti.rules.billing.tariffs import NetworkTariff, SalesTariff
from vartti.rules.billing.units import Columns, wholes


def energy_details(charges: EnergyCharges, tariff: SalesTariff, on: Flags) -> Columns:
    micro_kwh = charges.daily_micro_kwh.sum(axis=1)
    return _of_days(charges.daily_micro_kwh, on, tariff.monthly_fees) | {
        "priced_micro_kwh": micro_kwh,
        "energy_price": _mean(charges.energy_picos, micro_kwh),
        "margin_price": _mean(charges.margin_picos, micro_kwh),
        "balance_fee_price": _mean(charges.balance_fee_picos, micro_kwh),
    }


def network_details(tariff: NetworkTariff, use: NetworkUse, charges: UseCharges, daily: Ints, fees: Ints) -> Columns:
    micro_kwh = use.transferred_micro_kwh.sum(axis=(1, 2))
    peak, other = tariff.peak_prices[use.last_days], tariff.other_prices[use.last_days]
    same_all_month = (tariff.peak_prices == peak[:, None]) & (tariff.other_prices == other[:, None]) | ~use.on
    one_price = (peak == other) | ~same_all_month.all(axis=1)
    # With two prices, the charge itself tells how the energy fell, which spares a pass over the quarters.
    at_peak = (charges.transfer_picos - wholes(micro_kwh) * other) // np.where(one_price, 1, peak - other)
    no_power = ~tariff.has_power_charge[use.last_days]
    return _of_days(daily, use.on, fees) | {
        "priced_micro_kwh": micro_kwh,
        "energy_price": _mean(charges.transfer_picos, micro_kwh),
        "tax_price": _mean(charges.tax_picos, use.taxed_micro_kwh.sum(axis=1)),
        "peak_time_micro_kwh": pa.array((at_peak * ~one_price).astype(np.int64), mask=one_price),
        "peak_time_price": pa.array(peak, mask=one_price),
        "other_time_price": pa.array(other, mask=one_price),
        "charged_micro_kw": pa.array(above_threshold(tariff, use, charges.peak_micro_kw), mask=no_power),
        "power_price": pa.array(tariff.power_prices[use.last_days], mask=no_power),
    }


def _of_days(daily_micro_kwh: Ints, on: Flags, fees: Ints) -> Columns:
    return {
        "days": on.sum(axis=1),
        "daily_micro_kwh": packed(to_lists(daily_micro_kwh, np.ones_like(on))),
        "month_fee": _mean(wholes((fees * on).sum(axis=1)), on.sum(axis=1)),
    }


def _mean(total: Wholes, quantity: Ints) -> pa.Array:
    return pa.array(divide_rounding(total, wholes(np.maximum(quantity, 1))).astype(np.int64), mask=quantity == 0)
