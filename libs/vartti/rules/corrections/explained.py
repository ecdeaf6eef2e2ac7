"""Sets a point's old and new bill side by side, month by month, from the claims that a correction run makes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from vartti.common.schema import Row
from vartti.rules.billing.itemised import Part, by_quarter
from vartti.rules.billing.network import tax_rates, use_charges
from vartti.rules.billing.notes import Notes
from vartti.rules.billing.series_batch import SeriesBatch
from vartti.rules.billing.shapes import PARTS_IN_PICO
from vartti.rules.corrections.differences import EnergyClaim, NetworkClaim, priced
from vartti.rules.corrections.grounds import ClaimFinder
from vartti.rules.corrections.month_context import CorrectionRun, MonthContext, month_contexts
from vartti.rules.corrections.network_flows import use_of
from vartti.rules.corrections.postings import CorrectionAccount


@dataclass
class MonthChange:
    """An account's changed days in a month: all its days, on a network bill. Amounts are as a posting stores them."""

    old_micro_kwh: int = 0
    new_micro_kwh: int = 0
    old_amount: int = 0
    due_amount: int = 0
    """The new amount less the old, whatever was posted before."""
    waived_micro_kwh: int = 0
    peaks_micro_kw: tuple[int, int] | None = None
    """The old highest hour and the new."""
    quarters: list[Part] = field(default_factory=list)
    """Each change of energy, at all that is charged by the kWh. A network bill's leave out the power charge."""


def month_changes(
    run: CorrectionRun, versions: pa.Table, records: pa.Table, point_id: str
) -> dict[tuple[CorrectionAccount, str], MonthChange]:
    changes: dict[tuple[CorrectionAccount, str], MonthChange] = defaultdict(MonthChange)
    for context, changed in month_contexts(run, versions, records, Notes()):
        for claim in list(ClaimFinder(context, SeriesBatch()).claims(point_id, changed.get(point_id, []))):
            if not isinstance(claim, EnergyClaim | NetworkClaim):
                continue
            rows = list(priced([claim], context) if isinstance(claim, EnergyClaim) else claim.rows(context))
            if not any(row["dataset"] in ("due", "waived") for row in rows):
                continue
            change = changes[CorrectionAccount(*map(claim.row.get, CorrectionAccount._fields)), context.month.name]  # type: ignore[arg-type]
            change.waived_micro_kwh += sum(row["delta_micro_kwh"] for row in _of(rows, "waived"))
            change.due_amount += sum(row.get("amount") or 0 for row in _of(rows, "due"))
            if any(_of(rows, "due")):
                if isinstance(claim, EnergyClaim):
                    _add_energy(change, claim, context)
                else:
                    _add_network(change, claim, context)
    return changes


def _of(rows: list[Row], dataset: str) -> Iterator[Row]:
    return (row for row in rows if row["dataset"] == dataset)


def _add_energy(change: MonthChange, claim: EnergyClaim, context: MonthContext) -> None:
    day, old, new = claim.row["day"], claim.old.micro_kwh, claim.new.micro_kwh
    tariff = context.tariffs.sales([claim.product_id], np.array([[day]]))
    prices = tariff.prices[0] + (tariff.margins + tariff.balance_fees)[0, :, None]
    prices = prices if claim.price_micro_eur_kwh is None else np.full_like(prices, claim.price_micro_eur_kwh)
    change.old_micro_kwh += int(old.sum())
    change.new_micro_kwh += int(new.sum())
    change.old_amount += sum(int(part.picos) for part in by_quarter([day], old, prices)) * PARTS_IN_PICO
    change.quarters += by_quarter([day], new - old, prices)


def _add_network(change: MonthChange, claim: NetworkClaim, context: MonthContext) -> None:
    service, month = claim.new.service, context.month
    tariff = context.tariffs.network([service.contract["product_id"]] * 2, np.array([service.days] * 2))
    charges = use_charges(tariff, use := use_of([claim.old, claim.new]), month)
    old, new = use.taxed_micro_kwh.sum(axis=1).tolist()
    change.old_micro_kwh += old
    change.new_micro_kwh += new
    change.old_amount += (charges.transfer_picos + charges.tax_picos)[0] * PARTS_IN_PICO
    change.old_amount += charges.power_pico_days[0] * (PARTS_IN_PICO // len(month.days))
    if tariff.has_power_charge[use.last_days][0]:
        change.peaks_micro_kw = int(charges.peak_micro_kw[0]), int(charges.peak_micro_kw[1])
    taxes = np.broadcast_to(tax_rates(tariff, use, month)[0, :, None], tariff.prices[0].shape)
    transferred, used = use.transferred_micro_kwh, claim.new.used_micro_kwh() - claim.old.used_micro_kwh()
    if (used == transferred[1] - transferred[0]).all():
        change.quarters += by_quarter(service.days, used, tariff.prices[0] + taxes)
    else:  # own production is taken off the transfer, and not off the tax
        change.quarters += by_quarter(service.days, transferred[1] - transferred[0], tariff.prices[0])
        change.quarters += by_quarter(service.days, used, taxes)
