"""Words a stored bill or cancellation as a letter."""

from calendar import monthrange
from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal

from vartti.common.schema import Row
from vartti.export.documents import Party
from vartti.export.letters.bill_items import BillItems
from vartti.export.letters.letter import Letter, Terms, account_of
from vartti.export.messages.requirements import bank_code, electronic_address, is_routed, payment_id
from vartti.market.money import EXACT, exact_sum, to_kwh
from vartti.market.words import Words
from vartti.rules.billing.charges import Unit, charges_on
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.settlement.invoices import Line

_NO_VAT = Decimal(0)


def bill_letter(row: Row, sender: Party, recipient: Party, words: Words) -> Letter:
    """Takes a row of `bill_rows`. It may have `daily`, what `letter_details` adds, and what `bill_history` says."""
    kind, is_cancellation = row["kind"], row["dataset"] == BillRow.CANCELLATIONS
    is_consumers_sale = kind == "production" and row["customer_kind"] == "consumer"
    vat_lines = [Line(row["vat_pct"], row["net_eur"], row["vat_eur"])]
    if is_consumers_sale:
        untaxed = EXACT.subtract(row["net_eur"], row["monthly_fee_eur"])
        vat_lines = [
            Line(_NO_VAT, untaxed, Decimal("0.00")),
            Line(row["vat_pct"], row["monthly_fee_eur"], row["vat_eur"]),
        ]
    items = list(BillItems(row, words, is_cancellation, _NO_VAT if is_consumers_sale else row["vat_pct"]).all())
    why_no_vat = "no_vat_production" if is_consumers_sale else None if row["vat_pct"] else "no_vat_credit"
    is_business_sale = kind == "production" and not is_consumers_sale
    notes = [
        "incomplete_note" if row["complete"] is False and not is_cancellation else None,
        "self_billing" if is_business_sale else why_no_vat,
    ]
    is_void, is_business = bool(row.get("replaced_by")) and not row["in_force"], row["customer_kind"] == "business"
    last_year = {} if is_cancellation else _last_year(row)
    letter = Letter(
        words=words,
        title=f"{words(kind + ('_cancellation' if is_cancellation else '_bill'))} · {words.month(row['month'])}",
        sender=sender,
        recipient=recipient,
        to_a_business=is_business,
        terms=Terms.of(row),
        days=(row["first_day"], row["last_day"]),
        point_id=row["metering_point_id"],
        contract_id=row["contract_id"],
        about={
            "point_address": row.get("point_address"),
            "product": row.get("product_name") or row["product_id"],
            "term": None if is_cancellation else _term(row.get("term"), words),
        },
        cancels=row["cancels"],
        replaces=row["replaces"],
        banner=_banner(row, words, is_void),
        is_void=is_void,
        figures=list(_figures(row, words, items[0].vat_pct, last_year)),
        items=items,
        vat_lines=[line for line in vat_lines if any(item.vat_pct == line.vat_pct for item in items)],
        why_no_vat=why_no_vat and words(why_no_vat),
        notes=[words(note) for note in notes if note],
        rights=[where_to_dispute(words, is_business), *[words("switching")] * (kind != "production")],
        daily_kwh=() if is_cancellation else [to_kwh(micro_kwh) for micro_kwh in row.get("daily") or ()],
        last_years_kwh=last_year,
    )
    # In a month when the fee is the larger, the producer has to pay, and so needs an ordinary bill.
    if is_business_sale and (letter.gross_eur >= 0 if is_cancellation else letter.gross_eur <= 0):
        letter = _as_the_producers(letter)
    return _stopping(letter, row) if is_cancellation and letter.gross_eur < 0 else letter


def where_to_dispute(words: Words, is_business: bool) -> str:
    """Directive 2019/944, annex I, 1.2, has each bill say so."""
    return words("disputes_business" if is_business else "disputes_consumer")


def _as_the_producers(letter: Letter) -> Letter:
    lines = [Line(line.vat_pct, EXACT.minus(line.net_eur), EXACT.minus(line.vat_eur)) for line in letter.vat_lines]
    return replace(letter, is_self_billed=True, items=[item.negated() for item in letter.items], vat_lines=lines)


def _stopping(letter: Letter, row: Row) -> Letter:
    """Sends a cancellation the way that its bill went, so that the bank stops the payment (Finvoice, 10.8)."""
    told = [letter.words("do_not_pay", number=letter.cancels)] if letter.cancels and not letter.is_self_billed else []
    return replace(
        letter,
        paragraphs=told,
        stops=Terms.of(row["original"]) if row.get("original") else None,
        sender=_as_it_was(letter.sender, row.get("sender_then")),
        recipient=_as_it_was(letter.recipient, row.get("recipient_then")),
    )


def _as_it_was(party: Party, route: Row | None) -> Party:
    """What was lacking or wrong then is taken as it is now, since the export will have asked for it to be mended."""
    then = party._replace(**route or {})
    if account_of(then.iban):
        party = party._replace(iban=then.iban, bic=then.bic if bank_code(then.bic) else party.bic)
    if is_routed(then) and electronic_address(then)[0]:
        party = party._replace(einvoice_address=then.einvoice_address, einvoice_operator=then.einvoice_operator)
    return party._replace(einvoice_payment_id=payment_id(then) or party.einvoice_payment_id)


def _term(days: Row | None, words: Words) -> str | None:
    if days is None:
        return None
    first, last = days["first_day"], days["last_day"]
    return words.days(first, last) if last else words("term_open", day=words.day(first))


def _last_year(row: Row) -> dict[int, Decimal]:
    """Gives the energy of the bill's days a year earlier, if they have values and all were the same customer's."""
    if not ((daily := row.get("last_year")) and (periods := row.get("own_periods")) and row["days"] != 0):
        return {}
    first, last = row["first_day"], row["last_day"]
    end = len(daily) if last.day == monthrange(last.year, last.month)[1] else last.day
    places, month = range(first.day - 1, min(end, len(daily))), first.replace(first.year - 1, day=1)
    is_own = (any(start <= month.replace(day=place + 1) <= stop for start, stop in periods) for place in places)
    if not any(row["last_year_pct"][places.start : places.stop]) or not all(is_own):
        return {}
    return {place: to_kwh(daily[place]) for place in places}


def _banner(row: Row, words: Words, is_void: bool) -> tuple[str, str] | None:
    if row.get("cancelled_by"):
        return words("cancelled"), words("cancelled_note", number=row["cancelled_by"])
    if is_void:
        return words("replaced"), words("replaced_note")
    return (words("stands"), words("stands_note")) if row.get("stands") else None


def _figures(row: Row, words: Words, vat_pct: Decimal, last_year: Mapping[int, Decimal]) -> Iterator[tuple[str, str]]:
    yield words("production" if row["kind"] == "production" else "energy"), f"{words.number(row['kwh'] or 0)} kWh"
    if last_year:
        is_whole = all(row["last_year_pct"][place] == 100 for place in last_year)
        yield (
            words("last_year" if is_whole else "last_year_in_part"),
            f"{words.number(exact_sum(last_year.values()))} kWh",
        )
    if row["kwh"]:
        fees = exact_sum(filter(None, (row[one.column] for one in charges_on(row["kind"]) if one.unit is Unit.MONTH)))
        with_vat = EXACT.multiply(EXACT.subtract(row["net_eur"], fees), EXACT.add(100, vat_pct))
        mean = EXACT.divide(with_vat, row["kwh"])
        yield words("average"), f"{words.number(EXACT.minus(mean) if row['kind'] == 'production' else mean)} c/kWh"
    if row["peak_kw"] is not None:
        yield words("peak"), f"{words.number(row['peak_kw'])} kW"
