"""Words corrections and notices as letters: a customer's, and a settlement's invoices."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from vartti.common.schema import Row
from vartti.export.documents import Figures, IssuedInvoice, Party
from vartti.export.letters.letter import Item, Letter, Terms
from vartti.market.money import exact_sum
from vartti.market.words import Words
from vartti.rules.settlement.invoices import Line


def correction_letter(row: Row, sender: Party, recipient: Party, words: Words) -> Letter:
    """Takes a row of `correction_rows`. It tells only of its own days and energy."""
    title, days = words(f"{row['subject']}_correction"), row["first_day"] and (row["first_day"], row["last_day"])
    lines = sorted(Line(*(line[name] for name in Line._fields)) for line in row["lines"] or ())
    kwh = row["delta_kwh"] if len(lines) == 1 else None
    told = words("correction_covers", days=words.days(*days), kwh=_signed(row["delta_kwh"], words)) if days else None
    return Letter(
        words=words,
        title=title,
        sender=sender,
        recipient=recipient,
        terms=Terms.of(row),
        days=days,
        point_id=row["metering_point_id"],
        banner=(words("below_minimum"), words("too_small_note")) if row["status"] == "below_minimum" else None,
        paragraphs=[told or words("correction_of_price")],
        figures=[(words("consumption_change"), f"{_signed(row['delta_kwh'], words)} kWh")],
        items=[Item.of(title, line.net_eur, line.vat_pct, kwh) for line in lines]
        or [Item(title, Decimal("0.00"), Decimal(0))],
        vat_lines=lines or [Line(Decimal(0), Decimal("0.00"), Decimal("0.00"))],
        notes=[*([] if row["ground"] == "current" else [words(f"ground_{row['ground']}")]), words("no_interest")],
    )


def notice_letter(
    row: Row, sender: Party, recipient: Party, words: Words, beside: Sequence[Row] | None = None
) -> Letter:
    """Takes a row of `notices`. `beside` has the customer's postings whose corrections are on the same page."""
    days, kwh = (row["first_day"], row["last_day"]), row["delta_kwh"]
    sentences = [
        words("notice_error", point=row["metering_point_id"], days=words.days(*days)),
        words(
            "notice_more" if kwh > 0 else "notice_less" if kwh else "notice_same", kwh=words.short(kwh.copy_abs(), 3)
        ),
        words("notice_customer") if beside is None else _what_is_below(row, beside, words),
    ]
    paragraphs = [" ".join(sentences)]
    return Letter(
        words=words,
        title=words("notice"),
        sender=sender,
        recipient=recipient,
        days=days,
        point_id=row["metering_point_id"],
        paragraphs=paragraphs,
    )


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
        items=[Item.of(title, line.net_eur, line.vat_pct, kwh[line.vat_pct]) for line in invoice.lines],
        vat_lines=invoice.lines,
        why_no_vat=words("reverse_charge") if invoice.reverse_charge else None,
        reverse_charge=invoice.reverse_charge,
    )


def _signed(kwh: Decimal, words: Words) -> str:
    return "+" * (kwh > 0) + words.short(kwh, 3)
