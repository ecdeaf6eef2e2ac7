"""Renders each party's F19 totals and Finvoices on the driver, and warns of those that cannot be made."""

from collections.abc import Collection, Mapping

from vartti.common.errors import counted, some_of
from vartti.reports.export.basis import Accounts, f19_accounts, f19_name
from vartti.reports.export.documents import PartyResult, summed_by
from vartti.reports.export.messages import f19
from vartti.reports.export.messages.finvoice import finvoice, is_routed, obstacles
from vartti.reports.export.words import Words, language_of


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
        self._obstacles: dict[tuple[str, str], list[str]] = {}
        self._unrouted: set[str] = set()
        for party, result in results.items():
            self.accounts[party], self.unfit[party] = f19_accounts(result) if "f19" in formats else ({}, set())
            self.files[party] = {
                f19_name(result.stamp, folders[dso], 0): f19.Message(result.stamp, dso, party, 0, accounts).totals()
                for dso, accounts in self.accounts[party].items()
            } | (self._finvoices(result) if "finvoice" in formats else {})

    def _finvoices(self, result: PartyResult) -> dict[str, bytes]:
        """Renders a party's Finvoices by file name. Seller and buyer get the same file, in the buyer's language."""
        files = {}
        figures = summed_by(result.sums, "dso_id", "supplier_id")
        for invoice in result.invoices:
            if invoice.number is None:
                continue
            key = invoice.dso_id, invoice.supplier_id
            seller, buyer = (result.parties[party] for party in key)
            if found := obstacles(invoice, seller, buyer):
                self._obstacles[key] = found
                continue
            self._unrouted |= {party.party_id for party in (seller, buyer) if not is_routed(party)}
            name = f"finvoice-{self._folders[invoice.dso_id]}-{invoice.reference}.xml"
            files[name] = finvoice(result.stamp, invoice, seller, buyer, figures[key], Words(language_of(buyer)))
        return files

    def warnings(self) -> list[str]:
        warnings = []
        if self._obstacles:
            causes = dict.fromkeys(cause for found in self._obstacles.values() for cause in found)
            warnings.append(
                f"There is no Finvoice for {counted(len(self._obstacles), 'invoice')}: {some_of(causes, 10)}. "
                "Load what the dataset parties lacks, and export again."
            )
        if self._unrouted:
            warnings.append(
                f"Finvoices from or to {some_of(sorted(self._unrouted))} have no routing, which needs "
                "einvoice_address and einvoice_operator of both ends in parties."
            )
        if unfit := sorted(set().union(*self.unfit.values())):
            warnings.append(
                f"F19 leaves out all that concerns {some_of(unfit)}: it takes a party's id of up to "
                f"{f19.PARTY_ID_LENGTH} characters and an area's of up to {f19.OTHER_ID_LENGTH}. "
                "The other files are whole."
            )
        return warnings
