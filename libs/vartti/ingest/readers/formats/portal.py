"""Datahub's customer portal: its names for the columns of `measurements`, and what its other columns say."""

from vartti.ingest.readers.values.cells import DistinctTexts
from vartti.ingest.readers.values.row_status import RowStatus

HEADINGS = {
    "metering_point_id": ("Mittauspisteen tunnus", "MeteringPointGSRN"),
    "product_type": ("Tuotteen tyyppi", "Product Type"),
    "resolution": ("Resoluutio",),
    "unit_type": ("Yksikkötyyppi", "Unit Type", "Unit"),
    "reading_type": ("Lukeman tyyppi", "Reading Type"),
    "start": ("Alkuaika", "Start Time"),
    "kwh": ("Määrä", "Quantity"),
    "quality": ("Laatu",),
}
REACTIVE_PRODUCTS = {"8716867000139", "8716867000146", "8716867000047"}
REACTIVE = "of reactive energy, which is not settled"
SHARED_ALREADY = (
    "The values are BN03, after an energy community's sharing, and would get their share twice. "
    "Export the metered values, BN01."
)


def judge(columns: dict[str, DistinctTexts], verdicts: RowStatus) -> None:
    if product := columns.get("product_type"):
        verdicts.skip(product.where(lambda code: code in REACTIVE_PRODUCTS), REACTIVE)
    if unit := columns.get("unit_type"):
        verdicts.skip(unit.where(lambda name: name.endswith("varh")), REACTIVE)
        verdicts.reject(unit.where(lambda name: name not in ("kwh", "")), "The unit is not kWh. Export energy in kWh.")
    if reading := columns.get("reading_type"):
        verdicts.reject(reading.where(lambda code: code == "bn03"), SHARED_ALREADY)
        verdicts.reject(
            reading.where(lambda code: code not in ("bn01", "bn02", "")),
            "The reading type is not a known code. Export the metered values, BN01.",
        )
        verdicts.warn(
            reading.where(lambda code: code == "bn02"),
            "The values are BN02, netted already. Netting them again changes nothing, but the meter's own are BN01.",
        )


def all_shared_already(columns: dict[str, DistinctTexts]) -> bool:
    reading = columns.get("reading_type")
    return bool(reading and len(reading.index) and reading.where(lambda code: code == "bn03").all())
