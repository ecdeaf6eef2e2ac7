"""Words a stored bill or cancellation as a letter."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

from vartti.common.schema import Row
from vartti.export.documents import Party
from vartti.export.letters.letter import Item, Letter, Terms
from vartti.market.calendar import days_of_month
from vartti.market.money import EXACT, rounded, to_decimal, to_kwh
from vartti.market.words import Words
from vartti.rules.billing.charges import PRODUCTION, TRANSFER, Charge, Unit, charges_on
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.units import cents
from vartti.rules.settlement.invoices import Line

_NO_VAT = Decimal(0)


def bill_letter(row: Row, sender: Party, recipient: Party, words: Words) -> Letter:
    """Takes a row of the table `bills` with its number. It may have `daily`, and what `bill_history` says of it."""
    kind, is_cancellation = row["kind"], row["dataset"] == BillRow.CANCELLATIONS
    is_consumers_sale = kind == "production" and row["customer_kind"] == "consumer"
    vat_lines = [Line(row["vat_pct"], row["net_eur"], row["vat_eur"])]
    if is_consumers_sale:
        untaxed = EXACT.subtract(row["net_eur"], row["monthly_fee_eur"])
        vat_lines = [
            Line(_NO_VAT, untaxed, Decimal("0.00")),
            Line(row["vat_pct"], row["monthly_fee_eur"], row["vat_eur"]),
        ]
    items = list(_Items(row, words, is_cancellation, _NO_VAT if is_consumers_sale else row["vat_pct"]).all())
    why_no_vat = "no_vat_production" if is_consumers_sale else None if row["vat_pct"] else "no_vat_credit"
    notes = [
        "incomplete_note" if row["complete"] is False and not is_cancellation else None,
        "self_billing" if kind == "production" and not is_consumers_sale else why_no_vat,
    ]
    is_void = bool(row.get("replaced_by")) and not row["in_force"]
    return Letter(
        words=words,
        title=f"{words(kind + ('_cancellation' if is_cancellation else '_bill'))} · {words.month(row['month'])}",
        sender=sender,
        recipient=recipient,
        to_a_business=row["customer_kind"] == "business",
        terms=Terms.of(row),
        days=(row["first_day"], row["last_day"]),
        point_id=row["metering_point_id"],
        contract_id=row["contract_id"],
        cancels=row["cancels"],
        replaces=row["replaces"],
        banner=_banner(row, words, is_void),
        is_void=is_void,
        figures=list(_figures(row, words, items[0].vat_pct)),
        items=items,
        vat_lines=[line for line in vat_lines if any(item.vat_pct == line.vat_pct for item in items)],
        why_no_vat=why_no_vat and words(why_no_vat),
        notes=[words(note) for note in notes if note],
        daily_kwh=() if is_cancellation else [to_kwh(micro_kwh) for micro_kwh in row.get("daily") or ()],
    )


def _banner(row: Row, words: Words, is_void: bool) -> tuple[str, str] | None:
    if row.get("cancelled_by"):
        return words("cancelled"), words("cancelled_note", number=row["cancelled_by"])
    if is_void:
        return words("replaced"), words("replaced_note")
    return (words("stands"), words("stands_note")) if row.get("stands") else None


def _figures(row: Row, words: Words, vat_pct: Decimal) -> Iterator[tuple[str, str]]:
    yield words("production" if row["kind"] == "production" else "energy"), f"{words.number(row['kwh'] or 0)} kWh"
    if row["kwh"]:
        fees = (row[charge.column] or 0 for charge in charges_on(row["kind"]) if charge.unit is Unit.MONTH)
        by_use = Fraction(row["net_eur"]) - sum(map(Fraction, fees))
        with_vat = by_use * (100 + Fraction(vat_pct)) / Fraction(row["kwh"])
        yield words("average"), f"{words.number(rounded(-with_vat if row['kind'] == 'production' else with_vat))} c/kWh"
    if row["peak_kw"] is not None:
        yield words("peak"), f"{words.number(row['peak_kw'])} kW"


class _Items:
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
