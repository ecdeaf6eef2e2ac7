"""Who sends a settlement's invoices, and who gets them without VAT."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from pyspark.sql import functions as F

from vartti.common.schema import Row, is_a
from vartti.lake.entries import Run
from vartti.lake.tables.settlement import INVOICES, SETTLEMENT_SUMS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import Day
from vartti.market.datasets import GRID_AREAS, PARTIES
from vartti.market.parameters import Parameters
from vartti.rules.history.periods import reference_periods
from vartti.spark.frames import rows_of


class Counterparties(NamedTuple):
    grid_areas: Sequence[Row]
    reverse_charged: list[str]

    @classmethod
    def of(cls, viewpoint: Viewpoint) -> "Counterparties":
        return cls(viewpoint.collect_current(GRID_AREAS)[GRID_AREAS.name], _reverse_charged(viewpoint))

    def holders(self, day: Day) -> dict[str, str]:
        return holders_of(self.grid_areas, day)

    def vat_pct(self, invoiced_id: str, parameters: Parameters, delivery_day: Day) -> Decimal:
        """Gives the rate on an invoice. A reseller abroad is taxed where it has its seat (VAT Directive, art. 38)."""
        return Decimal(0) if invoiced_id in self.reverse_charged else parameters.vat_energy_pct.on(delivery_day)


def holders_of(grid_areas: Iterable[Row], day: Day) -> dict[str, str]:
    """Gives each area's grid operator: its holder on the day, or its last one."""
    periods = reference_periods(grid_areas, "grid_area_id")
    return {area: held.row["dso_id"] for area in periods if (held := periods[area].on_or_before(day))}


def _reverse_charged(viewpoint: Viewpoint) -> list[str]:
    if not viewpoint.has(PARTIES):
        return []
    # Asked in two steps, so that millions of customers are not ranked.
    ever = rows_of(viewpoint.records(PARTIES).where("reverse_charge").select("party_id").distinct())
    now = viewpoint.current(PARTIES).where(F.col("party_id").isin([row["party_id"] for row in ever]))
    return sorted(row["party_id"] for row in rows_of(now.where("reverse_charge").select("party_id"))) if ever else []


def changed_vat(viewpoint: Viewpoint, run: Run) -> str | None:
    """Names a supplier that a run invoices, and whose reverse charge has begun or ended since."""
    if not viewpoint.journal.loads_changed_since(run).has(PARTIES):
        return None
    changed = set(_reverse_charged(viewpoint)) ^ set(run.scope.reverse_charged)
    invoices = viewpoint.results(SETTLEMENT_SUMS, [run]).where(is_a(INVOICES))
    found = rows_of(invoices.where(F.col("supplier_id").isin(sorted(changed))).select("supplier_id")) if changed else []
    return f"reverse_charge has changed for {found[0]['supplier_id']}" if found else None
