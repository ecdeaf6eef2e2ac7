"""The basis data: a row for each posted quarter, as tables and as F19."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, groupby

import pyarrow as pa
import pyarrow.compute as pc

from vartti.export.documents import Figures, PartyResult, Stamp, summed_by
from vartti.export.files.column_text import split_by
from vartti.export.files.destination import Destination
from vartti.export.files.parts import WrittenFile
from vartti.export.files.tables import table_files, table_names
from vartti.export.messages import f19
from vartti.export.quarters import BASIS
from vartti.market.money import exact_sum

PART_POSTINGS = 5_000
"""At most half a million quarters, so that a spreadsheet opens any part."""
POSTING_ORDER = ("dso_id", "grid_area_id", "supplier_id", "metering_point_id", "kind", "day", "reason")

Accounts = dict[str, dict[tuple[str, str], Figures]]
"""A party's sums by grid operator, and then by grid area and supplier."""


def f19_accounts(result: PartyResult) -> tuple[Accounts, set[str]]:
    """Returns the sums that F19 can carry to a party, and the ids that keep the rest out of it."""
    accounts: Accounts = defaultdict(dict)
    unfit = set()
    for (dso, area, supplier), figures in summed_by(result.sums, "dso_id", "grid_area_id", "supplier_id").items():
        lengths = {area: f19.OTHER_ID_LENGTH, **dict.fromkeys((dso, supplier, result.party_id), f19.PARTY_ID_LENGTH)}
        if blocking := {text for text, length in lengths.items() if not f19.fits(text, length)}:
            unfit |= blocking
        else:
            accounts[dso][area, supplier] = figures
    return dict(accounts), unfit


def basis_names(stamp: Stamp, part: int, formats: Collection[str]) -> list[str]:
    return table_names(f"{stamp.prefix}basis", part, formats)


def f19_name(stamp: Stamp, dso_folder: str, part: int) -> str:
    """Names an F19 file. Part 0 is the totals, and the others mirror the CSV file of the same number."""
    return f"{stamp.prefix}f19-{f'{part:04d}' if part else 'totals'}-{dso_folder}.xml"


@dataclass(frozen=True)
class BasisPart:
    """Writes one part's tables, and its F19 from each grid operator, in one pass."""

    out: Destination
    folders: Mapping[str, str]
    stamp: Stamp
    accounts_by_party: Mapping[str, Accounts]
    formats: Collection[str] = ("csv",)

    def __call__(self, party: str, part: int, batches: Iterator[pa.RecordBatch]) -> Iterator[WrittenFile]:
        folder, names = self.folders[party], basis_names(self.stamp, part, self.formats)
        counts: list[int] = []
        amounts: list[Decimal] = []
        with table_files(self.out, folder, names, BASIS.arrow_schema) as add_to_tables:

            def copied_to_tables() -> Iterator[tuple[tuple[str, ...], pa.RecordBatch]]:
                for batch in batches:
                    add_to_tables(batch)
                    counts.append(len(batch))
                    amounts.append(pc.sum(batch["amount_eur"]).as_py())
                    yield from split_by(batch, "dso_id")

            for (dso,), of_dso in groupby(copied_to_tables(), key=lambda piece: piece[0]):
                if accounts := self.accounts_by_party[party].get(dso):
                    chunks = f19.Message(self.stamp, dso, party, part, accounts).quarters(rows for _, rows in of_dso)
                    name = f19_name(self.stamp, self.folders[dso], part)
                    if self._write_unless_empty(folder, name, chunks):
                        yield WrittenFile(party, name, 0)
        yield from (WrittenFile(party, name, 0) for name in names)
        yield WrittenFile(party, None, sum(counts), exact_sum(amounts))

    def _write_unless_empty(self, folder: str, name: str, chunks: Iterator[bytes]) -> bool:
        if (first := next(chunks, None)) is None:
            return False
        with self.out.open(folder, name) as file:
            for chunk in chain([first], chunks):
                file.write(chunk)
        return True
