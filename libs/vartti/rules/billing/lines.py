"""Rounds bills' charges to lines, and adds those up. Every array has a row for each bill."""

from collections.abc import Iterable

import numpy as np

from vartti.market.money import Wholes, divide_rounding
from vartti.rules.arrays.arrow import Flags, Ints
from vartti.rules.billing.charges import Priced, charges_on
from vartti.rules.billing.month import Month
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.units import PARTS_IN_PICO, Columns, cents, kernel_name, wholes, with_vat
from vartti.rules.billing.use import NetworkUse, SalesUse

ENERGY_LINES = [kernel_name(charge.column) for charge in charges_on(BillRow.ENERGY)]


def lines_of(charges: Iterable[Priced]) -> Columns:
    """Rounds each charge once, to cents."""
    return {kernel_name(priced.charge.column): cents(priced.parts, PARTS_IN_PICO) for priced in charges}


def energy_sums(lines: Columns, to_consumer: Flags, last_day: Ints, month: Month) -> Columns:
    """Adds up `micro_kwh` and the `ENERGY_LINES` to net, VAT, gross and the spot terms' average price.

    VAT goes by the bill's last day, and a consumer's credit carries none. Both are Vartti's choices (docs/billing.md).
    """
    net = np.sum([lines[name] for name in ENERGY_LINES], axis=0)
    is_consumers_credit = (net < 0) & to_consumer
    vat_basis_points = month.vat_basis_points("energy", last_day) * ~is_consumers_credit
    return with_vat(net, vat_basis_points) | _average_price(net, lines["monthly_fee_cents"], lines["micro_kwh"])


def production_sums(lines: Columns, use: SalesUse, to_consumer: Flags) -> Columns:
    """Adds up a production bill's lines. A negative net is paid to the customer.

    A business has VAT on the whole net, as in self-billing, and a consumer on the monthly fee alone. That is Vartti's
    choice (docs/billing.md).
    """
    net, fee, month = np.sum(list(lines.values()), axis=0), lines["monthly_fee_cents"], use.month
    vat_basis_points = month.vat_basis_points("energy", month.first_and_last(use.on)[1])
    sums = with_vat(net, vat_basis_points, np.where(to_consumer, fee, net))
    return sums | _average_price(net, fee, wholes(use.daily_micro_kwh).sum(axis=1))


def network_sums(lines: Columns, use: NetworkUse) -> Columns:
    """Adds up a network bill's lines, with VAT by its last day."""
    vat_basis_points = use.month.vat_basis_points("network", use.tariff.days[use.last_days])
    return with_vat(np.sum(list(lines.values()), axis=0), vat_basis_points)


def _average_price(net_cents: Wholes, fee_cents: Wholes, micro_kwh: Wholes) -> Columns:
    """Divides the net less the monthly fee by the energy, to three decimals of a cent."""
    average = divide_rounding((net_cents - fee_cents) * 10**9, np.maximum(micro_kwh, 1))
    average[micro_kwh == 0] = None
    return {"average_milli_c_kwh": average}
