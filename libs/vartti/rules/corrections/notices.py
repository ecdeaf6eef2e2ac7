"""What customers are told of an error, and suppliers of one that is nearly out of time."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from vartti.common.schema import Row
from vartti.market.calendar import Day, day_at, day_text, to_date
from vartti.market.money import EXACT, to_kwh
from vartti.market.words import phrases
from vartti.rules.corrections.errors import main_cause
from vartti.rules.corrections.month_context import CorrectionRun
from vartti.rules.corrections.row_kinds import CorrectionRow


def notices(errors: Sequence[Row], languages: Mapping[str, str], run: CorrectionRun) -> list[Row]:
    """Tells customers of each error, and suppliers of one that is nearly three years old (the guideline, 5.6)."""
    parameters, until, made = run.catalogue.parameters, run.until, []
    for error in _unbroken(errors):
        first = error[0]
        senders_language = languages.get(first["sender_id"], "fi")
        customer_id = run.successor(first["customer_id"])
        made.append(_notice(error, "customer", customer_id, first["language"] or senders_language, "customer"))
        # A supplier hears only of its own days.
        for supplier_id, days in groupby(error, key=lambda day: run.biller(day["supplier_id"], None)):
            listed = list(days)
            limit = day_at(parameters.three_year_limit(listed[0]["day"]))
            days_left = limit - day_at(until)
            if supplier_id and days_left <= parameters.alert_days.on(listed[0]["day"]):
                language, ending = languages.get(supplier_id, senders_language), "near" if days_left > 0 else "past"
                made.append(_notice(listed, "supplier_alert", supplier_id, language, ending, limit - 1))
    return made


def _unbroken(errors: Sequence[Row]) -> Iterator[list[Row]]:
    """Groups changed days into unbroken stretches. One also ends where its customer or its sender changes."""
    ordered = enumerate(sorted(errors, key=lambda day: (day["metering_point_id"], day["day"])))

    def stretch(placed: tuple[int, Row]) -> tuple[object, ...]:
        place, day = placed
        return day["metering_point_id"], day["customer_id"], day["sender_id"], day["day"] - place

    return ([day for _, day in days] for _, days in groupby(ordered, key=stretch))


def _notice(days: Sequence[Row], kind: str, recipient_id: str, language: str, ending: str, limit: Day = 0) -> Row:
    first, last, micro_kwh = days[0], days[-1], sum(day["delta_micro_kwh"] for day in days)
    direction = "more" if micro_kwh > 0 else "less" if micro_kwh < 0 else "same"
    kwh = f"{to_kwh(abs(micro_kwh)).normalize(EXACT):f}"
    cause_kind = main_cause(days)
    sentences = ("notice_error", f"notice_{direction}", f"why_{cause_kind}", f"notice_{ending}")
    text = " ".join(phrases()[sentence][language] for sentence in sentences).format(
        point=first["metering_point_id"],
        days=" – ".join(_date(day, language) for day in dict.fromkeys((first["day"], last["day"]))),
        kwh=kwh if language == "en" else kwh.replace(".", ","),
        limit=_date(limit, language),
    )
    whose = {name: first[name] for name in ("metering_point_id", "customer_id", "sender_id")}
    error = {"first_day": first["day"], "last_day": last["day"], "delta_micro_kwh": micro_kwh, "cause_kind": cause_kind}
    return CorrectionRow.NOTICES.row(whose | error, kind=kind, recipient_id=recipient_id, language=language, text=text)


def _date(day: Day, language: str) -> str:
    date = to_date(day)
    return day_text(day) if language == "en" else f"{date.day}.{date.month}.{date.year}"
