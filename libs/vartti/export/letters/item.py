"""A line of an invoice, whose quantity and price lead to its amount."""

from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from vartti.market.money import EXACT, rounded
from vartti.market.words import Words

Unit = Literal["kWh", "kW", "month", "day"]
_PRICE_PLACES = 11
"""Enough for a mean price to give the cent on a thousand gigawatt-hours."""
_CENT = Decimal("0.01")


class Item(NamedTuple):
    """Its amount and price are without VAT."""

    name: str
    net_eur: Decimal
    vat_pct: Decimal
    quantity: Decimal | None = None
    unit: Unit = "kWh"
    price_eur: Decimal | None = None
    """Of one unit. Empty where no one price leads from the quantity to the amount."""

    @classmethod
    def of(
        cls,
        name: str,
        net_eur: Decimal,
        vat_pct: Decimal,
        quantity: Decimal | None,
        unit: Unit = "kWh",
        price_eur: Decimal | Fraction | None = None,
    ) -> "Item":
        """Keeps the given price if it leads to the amount, within a cent. Else the price is amount ÷ quantity."""
        if not quantity:
            return cls(name, net_eur, vat_pct)
        item = cls(name, net_eur, vat_pct, quantity, unit)
        if price_eur is None or not item.is_made_by(price := rounded(price_eur, _PRICE_PLACES)):
            price = rounded(EXACT.divide(net_eur, quantity), _PRICE_PLACES)
        return item._replace(price_eur=price)

    def is_made_by(self, price_eur: Decimal, quantity: Decimal | None = None) -> bool:
        """Tells whether a price gives the amount within a cent. Peppol's rule R120 allows two."""
        worth = EXACT.multiply(price_eur, (self.quantity or 0) if quantity is None else quantity)
        return EXACT.subtract(worth, self.net_eur).copy_abs() <= _CENT

    def negated(self) -> "Item":
        quantity = None if self.quantity is None else EXACT.minus(self.quantity)
        return self._replace(net_eur=EXACT.minus(self.net_eur), quantity=quantity)

    def with_vat(self, price_eur: Decimal) -> Decimal:
        return EXACT.multiply(price_eur, EXACT.add(100, self.vat_pct)).scaleb(-2, EXACT)

    def quantity_text(self, words: Words) -> str:
        if self.quantity is None:
            return ""
        unit = words("unit_days") if self.unit == "day" and abs(self.quantity) != 1 else self.unit_text(words)
        return f"{words.short(self.quantity, 3)} {unit}"

    def price_text(self, words: Words, with_vat: bool = False) -> str:
        """Writes the price to four decimals, or to as many as it takes to give a large amount."""
        if (price := self.price_eur) is None:
            return ""
        scale, unit = (2, "c/kWh") if self.unit == "kWh" else (0, f"€/{self.unit_text(words)}")
        enough = (places for places in range(4 + scale, _PRICE_PLACES) if self.is_made_by(rounded(price, places)))
        places = 4 if with_vat else next(enough, _PRICE_PLACES) - scale
        return f"{words.short((self.with_vat(price) if with_vat else price).scaleb(scale, EXACT), places, 2)} {unit}"

    def unit_text(self, words: Words) -> str:
        return self.unit if self.unit.startswith("kW") else words(f"unit_{self.unit}")
