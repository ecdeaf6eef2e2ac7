"""The summary that a settlement prints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vartti.common.errors import counted
from vartti.common.summary import Summary, text_table
from vartti.lake.entries import Run
from vartti.market.calendar import day_text, finnish_time_text, instant_text
from vartti.market.money import exact_sum, rounded
from vartti.market.parameters import Parameters
from vartti.rules.findings.finding import Finding
from vartti.rules.settlement.invoices import Invoice
from vartti.settlement.areas import Areas, describe
from vartti.settlement.periods import SettlementPeriod, results_due
from vartti.settlement.postings import PointDays
from vartti.settlement.sums import Group, of_fate


@dataclass(frozen=True)
class SettlementOutcome:
    parameters: Parameters
    periodic: bool
    areas: Areas
    point_days: PointDays
    groups: Sequence[Group]
    invoices: Sequence[Invoice]
    previous: SettlementPeriod
    held_below_minimum: Sequence[Invoice]
    mergers: Sequence[Finding]
    names: Mapping[str, str]

    @property
    def posted(self) -> list[Group]:
        return of_fate(self.groups, "posted")

    def summary(self, run: Run) -> Summary:
        postings = sum(group["rows"] for group in self.posted)
        unsettled = sum(group["rows"] for group in of_fate(self.groups, "unpaid"))
        held_eur = rounded(exact_sum(group["amount_eur"] for group in of_fate(self.groups, "held")))
        amount_eur = rounded(exact_sum(group["amount_eur"] for group in self.posted))
        numbered = sum(run.documents.values())
        due = f"; results are due on {day_text(results_due(self.parameters, run.cutoff))}" if self.periodic else ""
        lines = [
            f"Cutoff {finnish_time_text(run.cutoff)}{due}. Looked at {counted(self.point_days.touched, 'point-day')} "
            f"in {counted(len(run.grid_areas), 'grid area')}.",
            *self._invoice_table(),
        ]
        if unsettled:
            lines.append(
                f"{counted(unsettled, 'changed point-day')} moved no money; the view unsettled_changes says why."
            )
        if run.scope.held:
            view = "draft_held_postings" if run.entry.kind == "draft" else "held_postings"
            lines.append(
                f"Held: {counted(run.scope.held, 'posting')} worth {held_eur:,} €. The view {view} lists them."
            )
        return Summary(
            f"{counted(postings, 'posting')} worth {amount_eur:,} € without VAT, {counted(numbered, 'invoice')}.",
            lines,
            self._warnings(run),
            {
                "cutoff": instant_text(run.cutoff),
                "grid_areas": run.grid_areas,
                "left_out": list(self.areas.left_out),
                "point_days": self.point_days.touched,
                "accrued_point_days": self.point_days.accrued,
                "postings": postings,
                "unsettled_changes": unsettled,
                "amount_eur": amount_eur,
                "invoices": numbered,
                "held_postings": run.scope.held,
                "held_eur": held_eur,
            },
        )

    def _invoice_table(self) -> list[str]:
        rows = [(*self._named(i), i.net_eur, i.vat_eur, i.gross_eur, i.status) for i in self.invoices]
        return text_table(("from DSO", "to supplier", "net €", "VAT €", "gross €", "status"), rows) if rows else []

    def _named(self, invoice: Invoice) -> list[str]:
        return [self.names.get(party_id, party_id) for party_id in (invoice.dso_id, invoice.supplier_id)]

    def _warnings(self, run: Run) -> list[str]:
        warnings = []
        if self.areas.left_out:
            warnings.append(f"Left out, as already settled to a later cutoff: {describe(self.areas.left_out)}.")
        if (old := sum(group["old_rows"] for group in self.posted)) and not run.opening:
            old_eur = rounded(exact_sum(group["old_eur"] for group in self.posted if group["old_rows"]))
            warnings.append(
                f"Changes registered before the cutoff of period {self.previous.name} are behind "
                f"{counted(old, 'posting')} worth {old_eur:,} €: they were loaded late, or a period was skipped."
            )
        listed = f"The view {'draft_' * (run.entry.kind == 'draft')}undone_switches lists the days."
        if stays := sum(group["rows"] for group in of_fate(self.groups, "stays")):
            warnings.append(
                f"The booked energy of {counted(stays, 'point-day')} stays with a supplier whose contract has been "
                f"cancelled, as after a wrongful switch. A row of balance_suppliers would move it. {listed}"
            )
        if moves := sum(group["rewritten_rows"] for group in self.posted):
            warnings.append(
                f"The booked energy of {counted(moves, 'point-day')} moves because a contract's own supplier was "
                f"rewritten. After a wrongful switch, keep it in place with a row of balance_suppliers. {listed}"
            )
        warnings += [
            "Holds leave the invoice from {} to {} below the minimum, so its {:,} € is never invoiced. Hold those "
            "points too, or lift the holds.".format(*self._named(invoice), invoice.gross_eur)
            for invoice in self.held_below_minimum
        ]
        return warnings + self._changes_of_vat(run) + [finding.message for finding in self.mergers]

    def _changes_of_vat(self, run: Run) -> list[str]:
        """Tells of each reverse charge that has begun or ended, since a resent row of `parties` is enough for that."""
        now = set(run.scope.reverse_charged)
        before = (last.scope.reverse_charged for last in self.areas.last_runs.values() if last)
        changed = {party_id for party_ids in before for party_id in now.symmetric_difference(party_ids)}
        return [
            f"{self.names.get(party_id, party_id)} is now invoiced {'without' if party_id in now else 'with'} VAT, "
            "unlike in the last settlement. If that is not meant, mend its reverse_charge in parties."
            for party_id in sorted(changed)
        ]
