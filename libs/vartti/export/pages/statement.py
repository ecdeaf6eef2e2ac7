"""A party's statement of a settlement: one HTML page that needs nothing else."""

from collections.abc import Collection, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from vartti.export.documents import Figures, IssuedInvoice, PartyResult, PostedError, Role, summed_by
from vartti.export.pages import render
from vartti.market.money import exact_sum, rounded
from vartti.market.words import Words

STATEMENT = "statement.html"
_MOST_ERRORS = 10


class Bar(NamedTuple):
    """A bar of a chart, measured in percent of its column's width."""

    zero: Decimal
    left: Decimal
    width: Decimal
    negative: bool


class RoleSection(NamedTuple):
    """What a party is told in one of its roles."""

    role: Role
    figures: Figures
    invoices: Sequence[IssuedInvoice]
    areas: Sequence[tuple[str, str, Figures]]
    """With the other party: the supplier, or for a supplier the grid operator."""
    months: Sequence[tuple[str, Figures, Bar]]
    errors: Sequence[tuple[PostedError, Bar]]
    predecessors: Sequence[str]

    def invoiced(self, column: str) -> Decimal:
        return exact_sum(getattr(invoice, column) for invoice in self.invoices if invoice.status != "below_minimum")

    @property
    def payments(self) -> list[tuple[str, str, Decimal]]:
        """What passes between this party and each other one: a phrase's key, the other party, and the sum."""
        return [
            (
                "pay_to" if (invoice.gross_eur > 0) == (self.role != "dso") else "receive_from",
                invoice.supplier_id if self.role == "dso" else invoice.dso_id,
                invoice.gross_eur.copy_abs(),
            )
            for invoice in self.invoices
            if invoice.status != "below_minimum"
        ]


def statement(
    result: PartyResult, files: Collection[str], quarters: int, in_workbook: bool, unfit: Collection[str]
) -> bytes:
    """Renders a party's statement, which lists its `files`. `unfit` are the ids that F19 could not carry."""
    marks = {"workbook": ".xlsx", "csv": ".csv", "parquet": ".parquet", "f19": "f19-", "finvoice": "finvoice-"}
    kinds = {kind: sorted(name for name in files if _has_mark(name, mark)) for kind, mark in marks.items()}
    return render(
        "statement.html",
        Words(result.language),
        result=result,
        stamp=result.stamp,
        whole=Figures.of(result.sums) if result.sums else None,
        sections=[_section(result, role) for role in result.roles],
        files={kind: names for kind, names in kinds.items() if names},
        quarters=quarters,
        in_workbook=in_workbook,
        unfit=sorted(unfit),
    )


def _has_mark(name: str, mark: str) -> bool:
    return name.removesuffix(".gz").endswith(mark) or name.removeprefix("draft-").startswith(mark)


def _section(result: PartyResult, role: Role) -> RoleSection:
    sums = result.sums_as(role)
    other = "dso_id" if role == "supplier" else "supplier_id"
    areas = [(area, party, figures) for (area, party), figures in summed_by(sums, "grid_area_id", other).items()]
    by_month = summed_by(sums, "month")
    month_bars = _bars([figures.amount_eur for figures in by_month.values()])
    months = [(month, figures, bar) for ((month,), figures), bar in zip(by_month.items(), month_bars, strict=True)]
    largest = result.errors[role][:_MOST_ERRORS]
    errors = list(zip(largest, _bars([error.amount_eur for error in largest]), strict=True))
    invoices = [each for each in result.invoices if role != "brp" and getattr(each, f"{role}_id") == result.party_id]
    predecessors = sorted(
        {result.parties[summed.supplier_id].title for summed in sums if summed.successor_id and role == "supplier"}
    )
    return RoleSection(role, Figures.of(sums), invoices, areas, months, errors, predecessors)


def _bars(amounts: Sequence[Decimal]) -> list[Bar]:
    ends = [Fraction(0), *map(Fraction, amounts)]
    lowest, scale = min(ends), 100 / (max(ends) - min(ends) or Fraction(1))
    zero = rounded(-lowest * scale)
    return [
        Bar(zero, rounded((min(end, ends[0]) - lowest) * scale), rounded(abs(end) * scale), end < 0) for end in ends[1:]
    ]
