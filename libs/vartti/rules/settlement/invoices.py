"""Makes a run's totals and invoices from its exact sums. Only here does settlement round; see docs/rules.md."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple, TypeVar

from vartti.market.money import exact_sum, rounded, vat_on

K = TypeVar("K", bound=Hashable)


class Sum(NamedTuple):
    """The exact sum of the postings of one grid area, supplier, kind and VAT rate."""

    dso_id: str
    grid_area_id: str
    supplier_id: str
    kind: str
    vat_pct: Decimal
    delta_kwh: Decimal
    amount_eur: Decimal
    successor_id: str | None = None
    """Who is invoiced in the supplier's place."""


class Total(NamedTuple):
    dso_id: str
    grid_area_id: str
    supplier_id: str
    consumption_kwh: Decimal
    production_kwh: Decimal
    amount_eur: Decimal
    successor_id: str | None


class Line(NamedTuple):
    vat_pct: Decimal
    net_eur: Decimal
    vat_eur: Decimal


class Invoice(NamedTuple):
    dso_id: str
    supplier_id: str
    lines: list[Line]
    net_eur: Decimal
    vat_eur: Decimal
    gross_eur: Decimal
    status: str


def totals(sums: Sequence[Sum]) -> list[Total]:
    return [
        Total(
            *key,
            consumption_kwh=exact_sum(part.delta_kwh for part in parts if part.kind == "consumption"),
            production_kwh=exact_sum(part.delta_kwh for part in parts if part.kind == "production"),
            amount_eur=_net(parts),
            successor_id=parts[0].successor_id,
        )
        for key, parts in _grouped(sums, lambda part: (part.dso_id, part.grid_area_id, part.supplier_id))
    ]


def invoices(sums: Sequence[Sum], minimum_eur: Decimal) -> list[Invoice]:
    """Makes an invoice for each grid operator and supplier, over all the operator's areas (guideline, 5.2)."""
    made = []
    for (dso_id, supplier_id), parts in _grouped(
        sums, lambda part: (part.dso_id, part.successor_id or part.supplier_id)
    ):
        lines = [_vat_line(*at_rate) for at_rate in _grouped(parts, lambda part: part.vat_pct)]
        net_eur, vat_eur = exact_sum(line.net_eur for line in lines), exact_sum(line.vat_eur for line in lines)
        gross_eur = exact_sum((net_eur, vat_eur))
        made.append(Invoice(dso_id, supplier_id, lines, net_eur, vat_eur, gross_eur, _status(gross_eur, minimum_eur)))
    return made


def _vat_line(vat_pct: Decimal, parts: Iterable[Sum]) -> Line:
    """Rounds the net of one rate, and then its VAT. The rate, energy's on the delivery day, is Vartti's choice."""
    return Line(vat_pct, net_eur := _net(parts), vat_on(net_eur, vat_pct))


def _status(gross_eur: Decimal, minimum_eur: Decimal) -> str:
    """Applies the invoice minimum (guideline, 5.5). Leaving exactly the minimum uninvoiced is Vartti's choice."""
    return "below_minimum" if gross_eur.copy_abs() <= minimum_eur else "invoice" if gross_eur > 0 else "credit_note"


def _net(parts: Iterable[Sum]) -> Decimal:
    return rounded(exact_sum(part.amount_eur for part in parts))


def _grouped(sums: Iterable[Sum], key: Callable[[Sum], K]) -> list[tuple[K, list[Sum]]]:
    groups = defaultdict(list)
    for part in sums:
        groups[key(part)].append(part)
    return sorted(groups.items())
