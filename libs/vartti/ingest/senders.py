"""Finds out whose each subfolder of the inbox is."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from vartti.common.errors import Refusal
from vartti.common.schema import Row
from vartti.ingest.readers.values.ids_and_codes import tidy
from vartti.ingest.readers.values.sender_rows import ALL, flags_in
from vartti.lake.job import Job
from vartti.market import datasets
from vartti.market.calendar import day_at
from vartti.market.datasets import GRID_AREAS, SENDABLE, SENDERS
from vartti.rules.history.periods import reference_periods
from vartti.rules.senders.party import Party
from vartti.spark.frames import rows_of

LOOSE_FILES = "(loose files)"
_ROLES = "dso_id", "supplier_id", "brp_id"
_NAMING_PARTIES = [dataset for dataset in datasets.DATASETS.values() if set(_ROLES) & set(dataset.names)]


class UnknownSender(Refusal):
    """A folder of the inbox is nobody's."""


@dataclass(frozen=True)
class Sender:
    datasets: frozenset[str] = frozenset(SENDABLE)
    """Those of which it may send any row or, if it is a party, some."""
    party: Party | None = None
    flags: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    """How its files are read."""


class Senders:
    """The senders, as one job's lake has them. It reads only what it is asked for."""

    def __init__(self, job: Job) -> None:
        self._viewpoint, self._today = job.viewpoint, day_at(job.now)

    def without_a_party(self, folder: str) -> Sender | None:
        if folder == LOOSE_FILES:
            return Sender()
        if not (names := (row := self._row_of(folder)).get("datasets")):
            return None
        return Sender(frozenset(SENDABLE if names == ALL else names.split()), None, flags_in(row["options"] or ""))

    def party(self, folder: str) -> Sender:
        """Gives the party that a folder is bound to or named after, or refuses the folder."""
        party_id = (row := self._row_of(folder)).get("party_id") or folder
        is_dso, is_supplier, is_brp = (party_id in self._ids[role] for role in _ROLES)
        if not (row or is_dso or is_supplier):
            raise UnknownSender(_unknown(folder))
        ids = frozenset([party_id, *self._viewpoint.successions.predecessors([party_id], self._today)])
        areas = frozenset(area for area, holder in self._holders.items() if holder in ids)
        # One that the operator has bound, and that nothing names yet, is a supplier before its first contract.
        party = Party(party_id, ids, areas, is_dso, is_supplier or not (is_dso or is_brp), self._market_ids)
        return Sender(party.datasets, party, flags_in(row.get("options") or ""))

    def _row_of(self, folder: str) -> Row:
        return self._rows.get(tidy(folder), {})

    @cached_property
    def _current(self) -> Mapping[str, list[dict]]:
        return self._viewpoint.collect_current(SENDERS, GRID_AREAS)

    @cached_property
    def _rows(self) -> Mapping[str | None, Row]:
        return {row["sender"]: row for row in self._current[SENDERS.name]}

    @cached_property
    def _holders(self) -> dict[str, str]:
        areas = reference_periods(self._current[GRID_AREAS.name], "grid_area_id").items()
        return {area: held.row["dso_id"] for area, periods in areas if (held := periods.on_or_before(self._today))}

    @cached_property
    def _ids(self) -> dict[str, set[str]]:
        """Lists by role the parties that any row names, and their successors."""
        viewpoint, named = self._viewpoint, []
        if viewpoint.has(*_NAMING_PARTIES):
            named = rows_of(viewpoint.records(*_NAMING_PARTIES).select(*_ROLES).distinct())
        ids = {role: {row[role] for row in named} - {None} for role in _ROLES}
        steps = viewpoint.successions.steps
        for found in ids.values():
            while later := {steps[party_id][0] for party_id in found & steps.keys()} - found:
                found |= later
        return ids

    @cached_property
    def _market_ids(self) -> frozenset[str]:
        return frozenset({row["party_id"] for row in self._rows.values()}.union(*self._ids.values()) - {None})


def _unknown(folder: str) -> str:
    def row(*cells: str) -> str:
        csv.writer(line := io.StringIO(), lineterminator="").writerow([folder, *cells])
        return line.getvalue()

    return (
        f"The folder {folder} is not named by the id of a known grid operator or supplier, and senders has no row "
        f"for it. Ingest a senders.csv with the header `sender,party_id,datasets` and the row `{row('PARTY_ID', '')}` "
        f"or, for a system that is no party, `{row('', 'DATASETS')}`, such as prices, or all. Its files then load the "
        "next night."
    )
