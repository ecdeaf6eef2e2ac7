"""Words corrections and notices as letters: a customer's, and a settlement's invoices."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal

from vartti.common.schema import Row
from vartti.export.documents import Figures, IssuedInvoice, Party
from vartti.export.letters.bills import where_to_dispute
from vartti.export.letters.item import Item
from vartti.export.letters.letter import Letter, Terms
from vartti.market.money import exact_sum, to_decimal
from vartti.market.words import Words
from vartti.rules.billing.charges import Unit, charges_on
from vartti.rules.settlement.invoices import Line


def correction_letter(row: Row, sender: Party, recipient: Party, words: Words) -> Letter:
    """Takes a row of `correction_rows`. One that was made before format 4 has no charges, and corrects no number."""
    title, days = words(f"{row['subject']}_correction"), row["first_day"] and (row["first_day"], row["last_day"])
    lines = sorted(Line(*(line[name] for name in Line._fields)) for line in row["lines"] or ())
    kwh = row["delta_kwh"] if len(lines) == 1 else None
    whole = [Item.of(title, line.net_eur, line.vat_pct, kwh) for line in lines]
    told = words("correction_covers", days=words.days(*days), kwh=_signed(row["delta_kwh"], words)) if days else None
    comparison = list(_comparison(row, words))
    is_business = row["customer_kind"] == "business" if row["customer_kind"] else bool(recipient.business_id)
    return Letter(
        words=words,
        title=title,
        sender=sender,
        recipient=recipient,
        to_a_business=is_business,
        terms=Terms.of(row),
        days=days,
        point_id=row["metering_point_id"],
        about={"point_address": row.get("point_address")},
        corrects=row["corrects"] or (),
        banner=(words("below_minimum"), words("too_small_note")) if row["status"] == "below_minimum" else None,
        paragraphs=[" ".join([told or words("correction_of_price"), *_why(row, words)])],
        figures=[(words("consumption_change"), f"{_signed(row['delta_kwh'], words)} kWh")],
        comparison=[tuple(map(words, ("comparison", "billed", "right", "change"))), *comparison] * bool(comparison),
        items=list(_items(row, lines, whole, words)) or [Item(title, Decimal("0.00"), Decimal(0))],
        vat_lines=lines or [Line(Decimal(0), Decimal("0.00"), Decimal("0.00"))],
        notes=[
            *[words("compared_bills" if row["ground"] == "current" else "compared_days")] * bool(comparison),
            *([] if row["ground"] == "current" else [words(f"ground_{row['ground']}")]),
            words("no_interest"),
        ],
        rights=[where_to_dispute(words, is_business)],
    )


def _items(row: Row, lines: Sequence[Line], whole: Sequence[Item], words: Words) -> Iterator[Item]:
    """Yields each rate's charges that change, in their bill's order, or else the `whole` of that rate."""
    names: dict[str | None, str] = {one.name: getattr(one, words.language) for one in charges_on(row["subject"])}
    names[None] = words("corrected_before")
    for line, unsplit in zip(lines, whole, strict=True):
        own = {one["charge"]: one for one in row["charges"] or () if one["vat_pct"] == line.vat_pct and one["net_eur"]}
        rate = f", {words('vat_at', rate=words.percent(line.vat_pct))}" * (len(lines) > 1)
        changes = ((names[charge] + rate, own[charge]) for charge in names if charge in own)
        yield from [_item(name, one) for name, one in changes] or [unsplit]


def _item(name: str, charge: Row) -> Item:
    price_eur = charge["change_price"] and to_decimal(charge["change_price"], 6)
    return Item.of(name, charge["net_eur"], charge["vat_pct"], charge["delta_kwh"], "kWh", price_eur)


def _comparison(row: Row, words: Words) -> Iterator[tuple[str, ...]]:
    """Yields the energy and then each charge: as billed, as is right, and the difference."""

    def compared(rows: Sequence[Row], billed: str, change: str) -> tuple[Decimal, Decimal, Decimal]:
        before, more = (exact_sum(one[name] for one in rows) for name in (billed, change))
        return before, exact_sum((before, more)), more

    def in_euros(name: str, rows: Sequence[Row]) -> tuple[str, ...]:
        billed, right, more = compared(rows, "billed_eur", "net_eur")
        return name, words.eur(billed), words.eur(right), "+" * (more > 0) + words.eur(more)

    of_charge = {
        charge: own
        for charge in charges_on(row["subject"])
        if (
            own := [
                one for one in row["charges"] or () if one["charge"] == charge.name and one["billed_eur"] is not None
            ]
        )
    }
    # The last is the tax, if there is one, which is on all the use. Own production is taken off the transfer.
    for charge in [charge for charge in of_charge if charge.unit is Unit.KWH][-1:]:
        billed, right, more = compared(of_charge[charge], "billed_kwh", "delta_kwh")
        texts = words.short(billed, 3), words.short(right, 3), _signed(more, words)
        yield words("consumption"), *(f"{text} kWh" for text in texts)
    yield from (in_euros(getattr(charge, words.language), own) for charge, own in of_charge.items())
    if len(of_charge) > 1:
        yield in_euros(words("total"), [one for own in of_charge.values() for one in own])


def _why(row: Row, words: Words) -> list[str]:
    return [words(f"why_{row['cause_kind']}")] if row["cause_kind"] else []


def notice_letter(
    row: Row, sender: Party, recipient: Party, words: Words, beside: Sequence[Row] | None = None
) -> Letter:
    """Takes a row of `notice_rows`, with the customer's `documents` at the point that the reader may know of.

    `beside` has the customer's postings whose corrections are on the same page.
    """
    days, kwh = (row["first_day"], row["last_day"]), row["delta_kwh"]
    numbers = [one["number"] for one in row["documents"] or () if one["number"] and _has_any_of(one, *days)]
    sentences = [
        words("notice_error", point=row["metering_point_id"], days=words.days(*days)),
        words(
            "notice_more" if kwh > 0 else "notice_less" if kwh else "notice_same", kwh=words.short(kwh.copy_abs(), 3)
        ),
        *_why(row, words),
        words("notice_customer") if beside is None else _what_is_below(row, beside, words),
        *[words("notice_documents", numbers=", ".join(sorted(numbers)))] * bool(numbers),
        *[words("notice_supplier")] * (beside is None),
    ]
    return Letter(
        words=words,
        title=words("notice"),
        sender=sender,
        recipient=recipient,
        dated=row["dated"],
        days=days,
        point_id=row["metering_point_id"],
        about={"point_address": row.get("point_address")},
        paragraphs=[" ".join(sentences)],
    )


def _has_any_of(correction: Row, first: date, last: date) -> bool:
    """An earlier release stored only a correction's first day and its last."""
    days = correction["changed_days"] or filter(None, (correction["first_day"], correction["last_day"]))
    return any(first <= day <= last for day in days)


def _what_is_below(notice: Row, postings: Sequence[Row], words: Words) -> str:
    """Tells how much of an error the corrections cover, which limits and waivers can make less than all."""
    remarks = [
        row
        for row in postings
        if row["metering_point_id"] == notice["metering_point_id"]
        and notice["first_day"] <= row["day"] <= notice["last_day"]
    ]
    by_part = {
        exact_sum(row["delta_kwh"] for row in remarks if row["part"] == part)
        for part in {row["part"] for row in remarks}
    }
    if by_part <= {notice["delta_kwh"]}:
        return words("notice_all_below" if by_part else "notice_none_below")
    return words("notice_part_below", kwh=words.short(min(by_part, key=abs).copy_abs(), 3))


def settlement_letter(
    run: str, invoice: IssuedInvoice, parties: Mapping[str, Party], by_rate: Mapping[Decimal, Figures]
) -> Letter:
    """Takes an invoice with its postings' sums for each rate of VAT. It is in the supplier's language."""
    words = parties[invoice.supplier_id].words()
    title = words("article", run=run)
    kwh = {rate: exact_sum((part.consumption_kwh, part.production_kwh.copy_negate())) for rate, part in by_rate.items()}
    return Letter(
        words=words,
        title=title,
        sender=parties[invoice.dso_id],
        recipient=parties[invoice.supplier_id],
        to_a_business=True,
        terms=Terms.of(invoice._asdict()),
        days=(min(part.first_day for part in by_rate.values()), max(part.last_day for part in by_rate.values())),
        corrects=invoice.corrects,
        items=[Item.of(title, line.net_eur, line.vat_pct, kwh[line.vat_pct]) for line in invoice.lines],
        vat_lines=invoice.lines,
        why_no_vat=words("reverse_charge") if invoice.reverse_charge else None,
        reverse_charge=invoice.reverse_charge,
    )


def _signed(kwh: Decimal, words: Words) -> str:
    return "+" * (kwh > 0) + words.short(kwh, 3)
