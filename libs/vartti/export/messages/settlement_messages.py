"""Renders each party's F19 totals and Finvoices on the driver, and warns of those that cannot be made."""

from collections.abc import Collection, Mapping, Sequence

from vartti.common.errors import some_of
from vartti.export.basis import Accounts, f19_accounts, f19_name
from vartti.export.documents import PartyResult, summed_by
from vartti.export.letters.corrections import settlement_letter
from vartti.export.messages import f19
from vartti.export.messages.lacking import FINVOICE_FORMATS, Lacking
from vartti.export.messages.requirements import has_name


class SettlementMessages:
    def __init__(
        self,
        results: Mapping[str, PartyResult],
        folders: Mapping[str, str],
        formats: Collection[str] = ("f19", "finvoice"),
    ) -> None:
        self.files: dict[str, dict[str, bytes]] = {}
        self.accounts: dict[str, Accounts] = {}
        self.unfit: dict[str, set[str]] = {}
        self._folders = folders
        self._lacking = Lacking()
        self._rendered: dict[tuple[str, str], dict[str, bytes]] = {}
        for party, result in results.items():
            self.accounts[party], self.unfit[party] = f19_accounts(result) if "f19" in formats else ({}, set())
            self.files[party] = {
                f19_name(result.stamp, folders[dso], 0): f19.Message(result.stamp, dso, party, 0, accounts).totals()
                for dso, accounts in self.accounts[party].items()
            } | self._finvoices(result, [name for name in FINVOICE_FORMATS if name in formats])

    def _finvoices(self, result: PartyResult, formats: Sequence[str]) -> dict[str, bytes]:
        """Renders a party's Finvoices by file name. Seller and buyer get the same file, in the buyer's language."""
        files: dict[str, bytes] = {}
        figures = summed_by(result.sums, "dso_id", "invoiced_id", "vat_pct")
        for invoice in (invoice for invoice in result.invoices if invoice.number and formats):
            if (key := (invoice.dso_id, invoice.supplier_id)) not in self._rendered:
                by_rate = {line.vat_pct: figures[*key, line.vat_pct] for line in invoice.lines}
                letter = settlement_letter(result.stamp.name, invoice, result.parties, by_rate)
                nameless = [] if has_name(letter.recipient) else [f"{invoice.supplier_id} has no name in parties"]
                made = self._lacking.finvoices(letter, result.stamp.at, formats, *nameless)
                stem = f"{self._folders[invoice.dso_id]}-{invoice.reference}"
                self._rendered[key] = {f"{name}-{stem}.xml": content for name, content in made}
            files |= self._rendered[key]
        return files

    def warnings(self) -> list[str]:
        warnings = self._lacking.warnings()
        if unfit := sorted(set().union(*self.unfit.values())):
            warnings.append(
                f"F19 leaves out all that concerns {some_of(unfit)}: it takes a party's id of up to "
                f"{f19.PARTY_ID_LENGTH} characters and an area's of up to {f19.OTHER_ID_LENGTH}. "
                "The other files are whole."
            )
        return warnings
