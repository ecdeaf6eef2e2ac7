"""Datahub's F19 messages, each from one grid operator to one party: either totals, or points' quarters."""

import json
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from itertools import groupby, zip_longest
from xml.sax.saxutils import escape

import pyarrow as pa
import pyarrow.compute as pc

from vartti.export.documents import Figures, Stamp
from vartti.export.files.column_text import NOT_XML, as_text, by_distinct, joined, split_by
from vartti.market.calendar import from_date, instant_text, midnight
from vartti.market.money import EXACT, rounded

PARTY_ID_LENGTH, OTHER_ID_LENGTH = 13, 90
_LARGEST_PIECE = Decimal(99_999_999)
"""The schema takes only numbers under 10⁸, so a larger one is cut into pieces of this size."""
_LIMIT = Decimal(10**8)
_URN = "urn:fi:Datahub:mif"
TYPES = {"consumption": "AG01", "production": "AG02"}
REASONS = {"metering": "BL01", "supplier": "BL02"}
_END = "</m:BalanceCorrectionData>\n</m:BalanceCorrectionDataMessage>\n"


def fits(text: str, length: int) -> bool:
    return len(text) <= length and not NOT_XML.search(text)


@dataclass(frozen=True)
class Message:
    stamp: Stamp
    dso_id: str
    recipient_id: str
    part: int
    """The number of the CSV file that it mirrors, or 0 for the totals."""
    accounts: dict[tuple[str, str], Figures]
    """By grid area and supplier: those of the recipient's that the schema can name."""

    def totals(self) -> bytes:
        transactions = []
        for account, figures in self.accounts.items():
            amounts = _split_number(rounded(figures.amount_eur))
            energies = _split_number(EXACT.subtract(figures.consumption_kwh, figures.production_kwh))
            sums = "".join(
                f"<TotalSums><TotalAmount>{amount:.2f}</TotalAmount><Energy>{energy:.6f}</Energy></TotalSums>\n"
                for amount, energy in zip_longest(amounts, energies, fillvalue=Decimal(0))
            )
            transactions.append(f"{self._transaction(account)}{sums}</m:Transaction>\n")
        return f"{self._opening()}{''.join(transactions)}{_END}".encode()

    def quarters(self, batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
        """Yields the XML of sorted basis rows, a transaction for each point, or nothing if F19 can carry none."""
        keys = ("grid_area_id", "supplier_id", "metering_point_id", "kind")
        pieces = (
            piece for batch in batches for piece in split_by(batch.append_column("xml", _values_xml(batch)), *keys)
        )
        opened = False
        for (area, supplier, point, kind), of_series in groupby(pieces, key=lambda piece: piece[0]):
            if (area, supplier) not in self.accounts:
                continue
            named = f'<MeteringPoint schemeAgencyIdentifier="9">{_text(point)}</MeteringPoint>'
            yield (
                f"{'' if opened else self._opening()}{self._transaction((area, supplier), point, kind)}"
                f"<BalanceCorrectionDetails>{named if fits(point, OTHER_ID_LENGTH) else ''}"
                f'<MeteringPointType listAgencyIdentifier="NFI">{TYPES[kind]}</MeteringPointType>\n'
            ).encode()
            opened = True
            yield from ("".join(rows["xml"].to_pylist()).encode() for _, rows in of_series)
            yield b"</BalanceCorrectionDetails></m:Transaction>\n"
        if opened:
            yield _END.encode()

    def _id(self, *keys: str) -> uuid.UUID:
        run = (self.stamp.name, self.stamp.at)
        return uuid.uuid5(uuid.NAMESPACE_URL, json.dumps([*run, self.dso_id, self.recipient_id, self.part, *keys]))

    def _opening(self) -> str:
        ends = {"PhysicalSender": self.dso_id, "JuridicalSender": self.dso_id}
        ends |= {"JuridicalRecipient": self.recipient_id, "PhysicalRecipient": self.recipient_id}
        parties = "".join(
            f'<h:{end}EnergyParty><h:Identification schemeAgencyIdentifier="9">{_text(party)}</h:Identification>'
            f"</h:{end}EnergyParty>\n"
            for end, party in ends.items()
        )
        process, role = ("DH-612", "DDM") if self.recipient_id == self.dso_id else ("DH-611", "DDQ")
        draft = "<!-- DRAFT: this run has not been published. -->\n" if self.stamp.draft else ""
        return (
            f'<?xml version="1.0" encoding="UTF-8"?>\n{draft}'
            f'<m:BalanceCorrectionDataMessage xmlns:m="{_URN}:metering:F19_BalanceCorrectionData:v1" '
            f'xmlns="{_URN}:metering:F19_BalanceCorrectionData:elements:v1" '
            f'xmlns:h="{_URN}:common:HDR_Header:elements:v1" '
            f'xmlns:p="{_URN}:common:PEC_ProcessEnergyContext:elements:v1">\n<m:BalanceCorrectionData>\n'
            f"<m:Header><h:Identification>{self._id()}</h:Identification><h:DocumentType>F19</h:DocumentType>"
            f"<h:Creation>{instant_text(self.stamp.at)}</h:Creation>\n{parties}</m:Header>\n"
            f"<m:ProcessEnergyContext><p:EnergyBusinessProcess>{process}</p:EnergyBusinessProcess>"
            f"<p:EnergyBusinessProcessRole>{role}</p:EnergyBusinessProcessRole>"
            "<p:EnergyIndustryClassification>23</p:EnergyIndustryClassification></m:ProcessEnergyContext>\n"
        )

    def _transaction(self, account: tuple[str, str], *keys: str) -> str:
        figures = self.accounts[account]
        start, end = midnight(from_date(figures.first_day)), midnight(from_date(figures.last_day) + 1)
        return (
            f"<m:Transaction><Identification>{self._id(*account, *keys)}</Identification>\n"
            f'<MeteringGridAreaUsedDomainLocation><Identification schemeAgencyIdentifier="305">{_text(account[0])}'
            "</Identification></MeteringGridAreaUsedDomainLocation>\n"
            f'<BalanceSupplierInvolvedEnergyParty><Identification schemeAgencyIdentifier="9">{_text(account[1])}'
            "</Identification></BalanceSupplierInvolvedEnergyParty>\n"
            f"<BalanceCalculationDateTime>{instant_text(self.stamp.at)}</BalanceCalculationDateTime>"
            '<DeviationType listAgencyIdentifier="NFI">AU01</DeviationType>\n'
            f"<ObservationPeriod><Start>{instant_text(start)}</Start><End>{instant_text(end)}</End>"
            "</ObservationPeriod>\n"
        )


def _values_xml(rows: pa.RecordBatch) -> pa.Array:
    """Renders each row's `Values`. The old quantity includes what earlier runs posted, so the change is new − old."""
    new, delta = rows["corrected_kwh"], rows["delta_kwh"]
    old = pc.subtract(new, delta)
    in_range = reduce(pc.and_, (pc.greater_equal(old, Decimal(0)), pc.less(old, _LIMIT), pc.less(new, _LIMIT)))
    quantities = joined("<OldQty>", as_text(old), "</OldQty><NewQty>", as_text(new), "</NewQty>")
    head = joined("<Values><DT>", as_text(rows["start"]), "</DT>", pc.if_else(in_range, quantities, ""), "<DeltaQty>")
    # A quarter can lack its price only where no energy is owed any more.
    price = as_text(rows["eur_per_mwh"]).fill_null("0.00")
    reason = by_distinct(rows["reason"], REASONS.__getitem__)
    tail = joined("</DeltaQty><Price>", price, "</Price><RD>PT15M</RD><RS>", reason, "</RS></Values>\n")
    too_large = pc.greater_equal(pc.abs(delta), _LIMIT)
    repeated = [
        "".join(f"{head[row]}{piece:.6f}{tail[row]}" for piece in _split_number(delta[row].as_py()))
        for row in pc.indices_nonzero(too_large).to_pylist()
    ]
    return pc.replace_with_mask(joined(head, as_text(delta), tail), too_large, pa.array(repeated, pa.string()))


def _split_number(value: Decimal) -> list[Decimal]:
    """Splits a value into numbers that the schema takes, and that add up to it."""
    if value.copy_abs() < _LIMIT:
        return [value]
    whole, rest = EXACT.divmod(value, _LARGEST_PIECE)
    return [*[_LARGEST_PIECE.copy_sign(value)] * abs(int(whole)), rest]


def _text(text: str) -> str:
    return escape(text, {"\r": "&#13;"})
