"""Reads Datahub's E66 message of meter values, bare or inside SOAP."""

from collections.abc import Iterator

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.check import check_cells
from vartti.ingest.readers.formats.e66_series import REMEDY, Observations
from vartti.ingest.readers.formats.xml import elements, text_at
from vartti.ingest.readers.values.headers import require_dataset
from vartti.ingest.readers.values.locale_hints import LocaleHints
from vartti.market.datasets import MEASUREMENTS

MESSAGE = "urn:fi:Datahub:mif:metering:E66_EnergyTimeSeries:v1"
TRANSACTION = f"{{{MESSAGE}}}Transaction"
_HEADER = "urn:fi:Datahub:mif:common:HDR_Header:elements:v1"


def read_e66(file: str, content: bytes, options: ReadOptions, values_before: int | None = None) -> Iterator[Batch]:
    """Reads a message or, if `values_before` is given, a piece of one that has been made a message of its own."""
    require_dataset(file, MEASUREMENTS, options)
    is_piece, registered_at = values_before is not None, ""
    found = Observations(values_before or 0, with_lines=not is_piece)
    for element in elements(file, content, f"{{{MESSAGE}}}Header", f"{{{MESSAGE}}}ProcessEnergyContext", TRANSACTION):
        if element.tag.endswith("ProcessEnergyContext"):
            found.warnings += _judge_process(file, element.findtext("{*}EnergyBusinessProcess", "").strip())
        elif element.tag.endswith("Header"):
            if is_piece and registered_at:
                raise Refusal(f"{file} is a large file of several E66 messages. Save each in a file of its own.")
            registered_at = text_at(element, _HEADER, "RegistrationTimestamp") or text_at(element, _HEADER, "Creation")
        elif not registered_at:
            raise Refusal(f"{file} has no Creation time in its Header, so its values cannot be dated. {REMEDY}")
        else:
            if len(found) >= limits.MESSAGE_BATCH_ROWS:
                yield check_cells(file, MEASUREMENTS, found.cells(), options, LocaleHints(registered=True))
                found = Observations(found.before + len(found), with_lines=not is_piece)
            found.add(element, registered_at)
    if not (is_piece or found.before + len(found)):
        raise Refusal(f"{file} is an E66 message with no values: it has no OBS. {REMEDY}")
    yield check_cells(file, MEASUREMENTS, found.cells(), options, LocaleHints(registered=True))


def _judge_process(file: str, process: str) -> list[str]:
    """Refuses the series that Datahub has calculated, and warns of those that it has only netted."""
    remedy = "Give the metered values, of the process DH-211 or DH-221 to DH-223."
    if process.startswith("DH-26"):
        shared = "after an energy community's sharing, so they would get their share twice"
        raise Refusal(f"{file} has values of the process {process:.20}, {shared}. {remedy}")
    if process.startswith("DH-5"):
        raise Refusal(f"{file} has settlement results of the process {process:.20}, and no meter values. {remedy}")
    netted = f"The values are of {process:.20}, netted already. Netting them again changes nothing. {remedy}"
    return [netted] if process.startswith("DH-24") else []
