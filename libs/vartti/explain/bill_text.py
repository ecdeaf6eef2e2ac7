"""Words the explanation of bills: each line, each day, and the quarters that cost the most."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from vartti.common.errors import counted
from vartti.common.schema import Row
from vartti.common.summary import Summary, text_table
from vartti.explain import formatting
from vartti.explain.formatting import euros, kwh
from vartti.lake.entries import Run
from vartti.market.calendar import Span, from_date
from vartti.market.money import exact_sum, rounded
from vartti.rules.billing.charges import charges_on

_MOST_QUARTERS = 5


def bills_summary(run: Run, bills: list[dict[str, Any]], names: Mapping[str, str], days: Span | None) -> Summary:
    lines = ["Times are Finnish. Each line is the sum of its parts, rounded once; --json has every part."]
    for bill in bills:
        lines += ["", _title(bill, names), *_lines(bill), *_remarks(bill), *_by_day(bill, days), *_quarters(bill, days)]
    if days is None:
        lines += ["", "To see every quarter of a day, add --day DAY."]
    gross_eur = exact_sum(bill["gross_eur"] for bill in bills)
    differing = any(not bill["matches_stored"] for bill in bills)
    return Summary(
        f"{'Draft' if run.entry.kind == 'draft' else 'Billing'} {run.name} has {counted(len(bills), 'document')} for "
        f"{bills[0]['month']} there: {gross_eur:,} € with VAT.",
        lines,
        [f"{run.name} has stored other amounts than its loads give. Check it with `vartti verify`."] * differing,
        {"run": run.name, "gross_eur": gross_eur, "bills": bills},
    )


def _title(bill: Row, names: Mapping[str, str]) -> str:
    number = f" {bill['number']}" if bill["number"] else ""
    what = (
        f"Cancellation{number} of the {bill['kind']} bill {bill['cancels']}"
        if bill["is_cancellation"]
        else f"{bill['kind'].capitalize()} bill{number}"
    )
    return (
        f"{what} from {formatting.party(bill['sender_id'] or 'no sender', names)} to {bill['customer_id']}, contract "
        f"{bill['contract_id']}, {formatting.days(bill['first_day'], bill['last_day'])}, as of "
        f"{formatting.time(bill['as_of'])}"
    )


def _name(bill: Row, line: str) -> str:
    charge = next(charge for charge in charges_on(bill["kind"]) if charge.column == line)
    return charge.label or charge.name.replace("_", " ")


def _lines(bill: Row) -> list[str]:
    rows: list[tuple[Any, ...]] = [
        (_name(bill, name), *_quantity_and_price(line["kwh"], line["exact_eur"]), line["amount_eur"])
        for name, line in bill["lines"].items()
    ]
    sums = {"net": "net_eur", f"VAT {formatting.exact(bill['vat_pct'], 0)} %": "vat_eur", "gross": "gross_eur"}
    return text_table(
        ("line", "kWh", "mean c/kWh", "€"), rows + [(label, None, None, bill[name]) for label, name in sums.items()]
    )


def _quantity_and_price(energy: Decimal | None, eur: Decimal) -> tuple[Decimal | None, Decimal | None]:
    return (rounded(energy, 3), rounded(100 * Fraction(eur) / Fraction(energy), 3)) if energy else (None, None)


def _remarks(bill: Row) -> Iterator[str]:
    if bill["stands"]:
        yield f"  It stands as {bill['issued_by']} issued it."
    if bill["complete"] is False:
        yield "  Some of its quarters are absent, missing or uncertain. Those without a value count as 0 kWh."
    if peak := bill["peak_hour"]:
        yield (
            f"  The highest hour began at {formatting.time(peak['start'])}: {formatting.exact(peak['kw'], 0)} kW, "
            "of which "
            f"{formatting.exact(peak['charged_kw'], 0)} kW is charged at {formatting.exact(peak['eur_kw'], 2)} "
            "€/kW a month."
        )
    for share in bill["portfolios"]:
        yield (
            f"  Portfolio {share['portfolio_id']} bought ahead for {euros(share['purchases']['exact_eur'])} "
            "against spot. This "
            f"contract used {kwh(share['own_kwh'])} of its {kwh(share['members_kwh'])}, so it bears "
            f"{euros(share['share_eur'])}."
        )
    if bill["metered_kwh"] not in (None, netted := bill["kwh"] + bill["waived_kwh"]):
        yield f"  The meter read {kwh(bill['metered_kwh'])}, and netting and sharing make that {kwh(netted)}."
    if bill["waived_kwh"]:
        yield f"  A waiver keeps {kwh(bill['waived_kwh'])} off it: its days have the energy that was billed before."
    if credit := bill["community_credit"]:
        yield (
            f"  Its community credited {kwh(credit['kwh'])}, worth {euros(credit['exact_eur'], '')} at the bill's "
            "energy prices."
        )


def is_among(day: date, days: Span | None) -> bool:
    return days is None or days[0] <= from_date(day) <= days[1]


def _by_day(bill: Row, days: Span | None) -> list[str]:
    lines = {
        name: parts for name in ("energy_eur", "purchases_eur") if (parts := bill["lines"].get(name, {}).get("parts"))
    }
    by_day: dict[date, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for name, parts in lines.items():
        for part in (part for part in parts if is_among(part["day"], days)):
            by_day[part["day"]][name].append(part)
    rows = [
        (
            day,
            *_quantity_and_price(*(exact_sum(part[name] for part in of_day["energy_eur"]) for name in ("kwh", "eur"))),
            *(rounded(exact_sum(part["eur"] for part in of_day[name])) for name in lines),
        )
        for day, of_day in sorted(by_day.items())
    ]
    header = ("day", "kWh", "mean c/kWh", *(f"{_name(bill, name)} €" for name in lines))
    return ["  By day", *text_table(header, rows, most=31)] if rows else []


def _quarters(bill: Row, days: Span | None) -> list[str]:
    parts = [part for part in bill["lines"].get("energy_eur", {}).get("parts", ()) if is_among(part["day"], days)]
    return quarter_table(parts, every_one=days is not None)


def quarter_table(parts: Sequence[Row], every_one: bool) -> list[str]:
    shown = parts if every_one else sorted(parts, key=lambda part: -abs(part["eur"] or part["kwh"]))[:_MOST_QUARTERS]
    prices = formatting.aligned([part["c_kwh"] for part in shown], 2)
    energies = formatting.aligned([part["kwh"] for part in shown], 3)
    rows = [
        (formatting.time(part["start"]), energy, price, None if part["eur"] is None else rounded(part["eur"]))
        for part, energy, price in zip(shown, energies, prices, strict=True)
    ]
    title = "  By quarter" if every_one else "  The quarters that are worth the most"
    return [title, *text_table(("start", "kWh", "c/kWh", "€"), rows, most=200)] if rows else []
