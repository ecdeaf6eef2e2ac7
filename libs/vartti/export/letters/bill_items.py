"""Turns a stored bill's amounts into the lines of its letter."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

from vartti.common.schema import Row
from vartti.export.letters.item import Item
from vartti.market.calendar import days_of_month
from vartti.market.money import EXACT, to_decimal, to_kwh
from vartti.market.words import Words
from vartti.rules.billing.charges import PRODUCTION, TAX, TRANSFER, Charge, Unit, charges_on
from vartti.rules.billing.units import cents


class BillItems:
    """A bill's lines with their quantities and prices. A bill made before format 3 gets mean prices."""

    def __init__(self, row: Row, words: Words, is_cancellation: bool, vat_pct: Decimal) -> None:
        self._row, self._words, self._vat_pct = row, words, vat_pct
        self._sign = -1 if is_cancellation else 1

    def all(self) -> Iterator[Item]:
        """Yields the line of the energy, and each other that has an amount."""
        row = self._row
        for nth, charge in enumerate(sorted(charges_on(row["kind"]), key=lambda charge: list(Unit).index(charge.unit))):
            if charge is TRANSFER:
                yield from self._transfer()
            elif not nth or row[charge.column]:
                yield self._item(charge)

    def _item(self, charge: Charge) -> Item:
        row, name = self._row, getattr(charge, self._words.language)
        if charge is TAX and self._sign > 0 and row.get("tax_class"):
            name = self._words("tax_class", name=name, tax_class=row["tax_class"])
        net_eur, price = row[charge.column], row[charge.price_column] if charge.price_column else None
        match charge.unit:
            case Unit.KWH:
                return self._by_energy(
                    name, net_eur, row["kwh"].copy_negate() if charge is PRODUCTION else row["kwh"], price
                )
            case Unit.MONTH:
                return self._fee(name, net_eur, Fraction(price or 0, 10**4))
            case Unit.KW if row["charged_micro_kw"] is not None:
                price_eur = Fraction(row["power_price"], 10**4) * row["days"] / self._month_days
                return Item.of(
                    name, net_eur, self._vat_pct, to_kwh(self._sign * row["charged_micro_kw"]), "kW", price_eur
                )
        return Item(name, net_eur, self._vat_pct)

    def _by_energy(self, name: str, net_eur: Decimal, kwh: Decimal, price: int | None) -> Item:
        return Item.of(name, net_eur, self._vat_pct, kwh, "kWh", None if price is None else to_decimal(price, 6))

    def _transfer(self) -> Iterator[Item]:
        row, sign = self._row, self._sign
        whole, at_peak = row["priced_micro_kwh"], row["peak_time_micro_kwh"]
        if at_peak is None:
            kwh = row["kwh"] if whole is None else to_kwh(sign * whole)
            yield self._by_energy(getattr(TRANSFER, self._words.language), row["energy_eur"], kwh, row["energy_price"])
            return
        # The line is rounded once, so the second part takes what the first leaves.
        peak_eur = to_decimal(sign * cents(at_peak * row["peak_time_price"]), 2)
        if at_peak or not whole:
            yield self._by_energy(
                self._words("transfer_peak"), peak_eur, to_kwh(sign * at_peak), row["peak_time_price"]
            )
        if whole != at_peak:
            other_eur = EXACT.subtract(row["energy_eur"], peak_eur)
            yield self._by_energy(
                self._words("transfer_other"), other_eur, to_kwh(sign * (whole - at_peak)), row["other_time_price"]
            )

    def _fee(self, name: str, net_eur: Decimal, fee_eur: Fraction) -> Item:
        row = self._row
        days = row["days"] or (row["last_day"] - row["first_day"]).days + 1
        if days == self._month_days:
            return Item.of(name, net_eur, row["vat_pct"], Decimal(self._sign), "month", fee_eur)
        return Item.of(name, net_eur, row["vat_pct"], Decimal(self._sign * days), "day", fee_eur / self._month_days)

    @property
    def _month_days(self) -> int:
        first, last = days_of_month(self._row["month"])
        return last - first + 1
