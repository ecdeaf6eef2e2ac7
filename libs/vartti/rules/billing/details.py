"""The quantities and unit prices that a bill prints beside its lines. Every array has a row for each bill."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from vartti.market.money import divide_rounding
from vartti.rules.arrays.arrow import Flags, Ints, to_lists
from vartti.rules.arrays.packed import packed
from vartti.rules.billing.charges import TRANSFER, Priced
from vartti.rules.billing.units import Columns, wholes
from vartti.rules.billing.use import NetworkUse


def details(charges: Sequence[Priced], daily_micro_kwh: Ints, on: Flags) -> Columns:
    """Gives what every kind of bill has: its energy, its days, and each charge's mean price."""
    return {
        "micro_kwh": wholes(daily_micro_kwh).sum(axis=1),
        "priced_micro_kwh": daily_micro_kwh.sum(axis=1),
        "daily_micro_kwh": packed(to_lists(daily_micro_kwh, np.ones_like(on))),
        "days": on.sum(axis=1),
        **{column: _mean_price(priced) for priced in charges if (column := priced.charge.price_column)},
    }


def network_details(charges: Sequence[Priced], use: NetworkUse) -> Columns:
    """Adds how the transfer fell between two prices, and what the power charge is for."""
    tariff, micro_kwh = use.tariff, use.transferred_micro_kwh.sum(axis=(1, 2))
    peak, other = tariff.peak_prices[use.last_days], tariff.other_prices[use.last_days]
    same_all_month = (tariff.peak_prices == peak[:, None]) & (tariff.other_prices == other[:, None]) | ~use.on
    one_price = (peak == other) | ~same_all_month.all(axis=1)
    # With two prices, the charge itself tells how the energy fell, which spares a pass over the quarters.
    transfer_picos = next(priced.products for priced in charges if priced.charge is TRANSFER)
    at_peak = (transfer_picos - wholes(micro_kwh) * other) // np.where(one_price, 1, peak - other)
    return {
        "priced_micro_kwh": micro_kwh,
        "peak_time_micro_kwh": pa.array((at_peak * ~one_price).astype(np.int64), mask=one_price),
        "peak_time_price": pa.array(peak, mask=one_price),
        "other_time_price": pa.array(other, mask=one_price),
        "peak_micro_kw": np.where(use.has_power_charge, wholes(use.peak_micro_kw), np.array(None)),
        "charged_micro_kw": pa.array(use.charged_micro_kw, mask=~use.has_power_charge),
        "power_price": pa.array(tariff.power_prices[use.last_days], mask=~use.has_power_charge),
    }


def _mean_price(priced: Priced) -> pa.Array:
    quantity = priced.quantity.sum(axis=tuple(range(1, priced.quantity.ndim)))
    mean = divide_rounding(priced.products * np.sign(quantity), wholes(np.maximum(abs(quantity), 1)))
    return pa.array(mean.astype(np.int64), mask=quantity == 0)
