"""Sets a point's old and new bill side by side, month by month, from the claims that a correction run makes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from vartti.common.schema import Row, RowKind
from vartti.market.calendar import Day
from vartti.rules.arrays.arrow import Ints
from vartti.rules.arrays.records import Records
from vartti.rules.billing.charges import Priced, Unit, priced_by_the_meter
from vartti.rules.billing.itemised import Part, by_quarter
from vartti.rules.billing.notes import Notes
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.series_batch import SeriesBatch
from vartti.rules.billing.units import PARTS_IN_PICO
from vartti.rules.billing.use import SalesUse
from vartti.rules.corrections.accounts import CorrectionAccount
from vartti.rules.corrections.differences import EnergyClaim, NetworkClaim, priced
from vartti.rules.corrections.grounds import ClaimFinder
from vartti.rules.corrections.month_context import CorrectionRun, MonthContext, month_contexts
from vartti.rules.corrections.network_flows import use_of
from vartti.rules.corrections.row_kinds import CorrectionRow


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
    run: CorrectionRun, versions: pa.Table, records: Records, point_id: str
) -> dict[tuple[CorrectionAccount, str], MonthChange]:
    changes: dict[tuple[CorrectionAccount, str], MonthChange] = defaultdict(MonthChange)
    for context, changed in month_contexts(run, versions, records, Notes()):
        for claim in list(ClaimFinder(context, SeriesBatch()).claims(point_id, changed.get(point_id, []))):
            if not isinstance(claim, EnergyClaim | NetworkClaim):
                continue
            rows = list(priced([claim], context) if isinstance(claim, EnergyClaim) else claim.rows(context))
            if not any(row["dataset"] in (CorrectionRow.DUE, CorrectionRow.WAIVED) for row in rows):
                continue
            change = changes[CorrectionAccount(*map(claim.row.get, CorrectionAccount._fields)), context.month.name]  # type: ignore[arg-type]
            change.waived_micro_kwh += sum(row["delta_micro_kwh"] for row in _of(rows, CorrectionRow.WAIVED))
            change.due_amount += sum(row.get("amount") or 0 for row in _of(rows, CorrectionRow.DUE))
            if any(_of(rows, CorrectionRow.DUE)):
                if isinstance(claim, EnergyClaim):
                    _add_energy(change, claim, context)
                else:
                    _add_network(change, claim, context)
    return changes


def _of(rows: list[Row], kind: RowKind) -> Iterator[Row]:
    return (row for row in rows if row["dataset"] == kind)


def _add_energy(change: MonthChange, claim: EnergyClaim, context: MonthContext) -> None:
    day, old, new = claim.row["day"], claim.old.micro_kwh, claim.new.micro_kwh
    change.old_micro_kwh += int(old.sum())
    change.new_micro_kwh += int(new.sum())
    if (price := claim.price_micro_eur_kwh) is not None:
        change.old_amount += int(old.sum()) * price * PARTS_IN_PICO
        change.quarters += by_quarter([day], new - old, np.full_like(old, price))
        return
    tariff = context.tariffs.sales([claim.product_id] * 2, np.array([[day]] * 2))
    use = SalesUse(tariff, context.month, tariff.known, np.array([old, new]))
    _add_charges(change, priced_by_the_meter(BillRow.ENERGY, use), [day], new - old)


def _add_network(change: MonthChange, claim: NetworkClaim, context: MonthContext) -> None:
    use = use_of([claim.old, claim.new], context.tariffs)
    old, new = use.taxed_micro_kwh.sum(axis=1).tolist()
    change.old_micro_kwh += old
    change.new_micro_kwh += new
    if use.has_power_charge[0]:
        change.peaks_micro_kw = int(use.peak_micro_kw[0]), int(use.peak_micro_kw[1])
    used = claim.new.used_micro_kwh() - claim.old.used_micro_kwh()
    _add_charges(change, priced_by_the_meter(BillRow.NETWORK, use), claim.new.service.days, used)


def _add_charges(change: MonthChange, charges: Sequence[Priced], days: Sequence[Day], used: Ints) -> None:
    """Takes the charges of an old bill and a new one, and the change in use by quarter.

    Charges on the same energy are shown at one price. Own production is taken off the transfer, and not off the tax.
    """
    change.old_amount += sum(priced.parts[0] for priced in charges)
    by_energy: dict[bytes, tuple[Ints, Ints]] = {}
    for line in (line for line in charges if line.charge.unit is Unit.KWH):
        is_by_quarter = line.quantity.ndim == 3
        energy = line.quantity[1] - line.quantity[0] if is_by_quarter else used
        _, prices = by_energy.setdefault(energy.tobytes(), (energy, np.zeros_like(used)))
        prices += line.price[0] if is_by_quarter else line.price[0, :, None]
    change.quarters += [part for energy, prices in by_energy.values() for part in by_quarter(days, energy, prices)]
