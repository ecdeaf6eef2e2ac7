"""Reads another system's settlement: F19 messages, basis files as `export` writes them, or a plain table of days."""

from collections.abc import Iterator, Sequence

from vartti.common.errors import Refusal, some_of
from vartti.common.schema import INSTANT, TEXT, Column, decimal
from vartti.export.messages import f19
from vartti.export.quarters import BASIS
from vartti.ingest.readers import Batch, ReadOptions, limits
from vartti.ingest.readers.check import check_cells
from vartti.ingest.readers.formats import xml
from vartti.ingest.readers.values.cells import Records
from vartti.ingest.readers.values.headers import Header
from vartti.ingest.readers.values.ids_and_codes import shown
from vartti.ingest.readers.values.locale_hints import LocaleHints
from vartti.market.datasets import AREA, DELIVERY_DAY, POINT, SUPPLIER, Dataset
from vartti.reconcile.files import Wanted, has_columns_of, header_of

_ENERGY = Column("delta_kwh", decimal(18, 6), "The energy posted.")
_AMOUNT = Column("amount_eur", decimal(28, 11), "Its worth. An F19 has it only in the totals.", optional=True)
QUARTERS = Dataset(
    "their_quarters",
    "What another system posted for a quarter or an hour.",
    (
        AREA,
        SUPPLIER,
        POINT,
        Column("kind", TEXT, "What the point measures.", choices=tuple(f19.TYPES)),
        Column("reason", TEXT, "Why it is posted.", optional=True, choices=tuple(f19.REASONS), default="metering"),
        Column("start", INSTANT, "The interval's start."),
        Column("duration", TEXT, "Its length.", optional=True, choices=("PT15M", "PT1H"), default="PT15M"),
        _ENERGY,
        Column("eur_per_mwh", decimal(10, 2), "Its price.", optional=True),
        _AMOUNT,
    ),
    (AREA.name, SUPPLIER.name, POINT.name, "kind", "reason", "start"),
    "reference",
)
TOTALS = Dataset(
    "their_totals",
    "An F19's sums for a supplier in an area.",
    (AREA, SUPPLIER, _ENERGY, Column(_AMOUNT.name, _AMOUNT.type, "Their worth.")),
    (AREA.name, SUPPLIER.name),
    "reference",
)
DAYS = Dataset(
    "their_days",
    "What another system posted for a point's day. A file's rows for one day are added up.",
    (POINT, DELIVERY_DAY, _ENERGY, Column(_AMOUNT.name, _AMOUNT.type, "Its worth. Positive: the supplier pays.")),
    (POINT.name, DELIVERY_DAY.name),
    "reference",
)
_LARGEST_F19_MB = 256
"""A part of an export has up to half a million quarters, in about 100 MB."""
_ADVICE = (
    "Give F19 messages with their totals, the basis files of an export, or a table of metering_point_id, day, "
    "delta_kwh and amount_eur."
)
_KINDS, _REASONS = ({code: name for name, code in codes.items()} for codes in (f19.TYPES, f19.REASONS))


def read_header(file: str, headings: Sequence[str]) -> Header:
    for dataset in (dataset for dataset in (QUARTERS, DAYS) if has_columns_of(dataset, headings)):
        return header_of(dataset, file, headings, known=BASIS.names)
    raise Refusal(
        f"{file} has neither quarters nor days: its columns are {some_of(map(shown, headings), 8)}. {_ADVICE}"
    )


def read_f19(file: str, content: bytes, options: ReadOptions) -> Iterator[Batch]:
    names = xml.first_names(file, content, _LARGEST_F19_MB * limits.MB)
    if not any("F19_BalanceCorrectionData" in (name.namespace or "") for name in names):
        raise Refusal(f"{file} is XML, but no F19 message. {_ADVICE}")
    quarters, totals = Records(*QUARTERS.names), Records(*TOTALS.names)
    parent, known = None, []
    # Value by value, since lxml takes quadratic time to let go of a point's years at once.
    for element in xml.elements(file, content, "{*}Values", "{*}TotalSums"):
        if element.getparent() is not parent:
            parent, known = element.getparent(), _whose(element)
        texts = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in element}
        if element.tag.endswith("TotalSums"):
            totals.add(element.sourceline or 0, "", [*known[:2], *map(texts.get, ("Energy", "TotalAmount"))])
            continue
        reason, rest = texts.get("RS", ""), map(texts.get, ("DT", "RD", "DeltaQty", "Price"))
        quarters.add(element.sourceline or 0, "", [*known, _REASONS.get(reason, reason), *rest, ""])
        if len(quarters) >= limits.MESSAGE_BATCH_ROWS:
            yield check_cells(file, QUARTERS, quarters.cells(), options, LocaleHints())
            quarters = Records(*QUARTERS.names)
    for dataset, records in ((QUARTERS, quarters), (TOTALS, totals)):
        if len(records):
            yield check_cells(file, dataset, records.cells(), options, LocaleHints())


def _whose(element: xml.Element) -> list[str]:
    """Gives the area, the supplier, the point and its kind, from the elements around one."""

    def text(ancestor: str, *path: str) -> str:
        around = next(element.iterancestors(f"{{*}}{ancestor}"), None)
        return "" if around is None else around.findtext("/".join(f"{{*}}{name}" for name in path), "").strip()

    kind = text("BalanceCorrectionDetails", "MeteringPointType")
    return [
        text("Transaction", "MeteringGridAreaUsedDomainLocation", "Identification"),
        text("Transaction", "BalanceSupplierInvolvedEnergyParty", "Identification"),
        text("BalanceCorrectionDetails", "MeteringPoint"),
        _KINDS.get(kind, kind),
    ]


SETTLEMENT_FILES = Wanted((QUARTERS, TOTALS, DAYS), _ADVICE, read_header, read_f19)
