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
QUALITIES = {
    "revised": "corrected",
    **dict.fromkeys(("valid", "measured", "mitattu", "uppmätt"), "ok"),
    **dict.fromkeys(("est", "calc", "e56", "arvioitu"), "estimated"),
    **dict.fromkeys(("pmissing", "e21", "epävarma"), "uncertain"),
    **dict.fromkeys(("invalid", "puuttuu"), "missing"),
}
REACTIVE_PRODUCTS = {"8716867000139", "8716867000146", "8716867000047"}
REACTIVE = "of reactive energy, which is not settled"
SHARED_ALREADY = (
    "The values are BN03, after an energy community's sharing, and would get their share twice. "
    "Export the metered values, BN01."
)


def check_rows(columns: dict[str, DistinctTexts], status: RowStatus) -> None:
    """Skips reactive energy, and rejects rows whose unit or reading type cannot be settled."""
    if product := columns.get("product_type"):
        status.skip(product.where(lambda code: code in REACTIVE_PRODUCTS), REACTIVE)
    if unit := columns.get("unit_type"):
        status.skip(unit.where(lambda name: name.endswith("varh")), REACTIVE)
        status.reject(unit.where(lambda name: name not in ("kwh", "")), "The unit is not kWh. Export energy in kWh.")
    if reading := columns.get("reading_type"):
        status.reject(reading.where(lambda code: code == "bn03"), SHARED_ALREADY)
        unknown = reading.where(lambda code: code not in ("bn01", "bn02", ""))
        status.reject(unknown, "The reading type is not a known code. Export the metered values, BN01.")
        status.warn(
            reading.where(lambda code: code == "bn02"),
            "The values are BN02, netted already. Netting them again changes nothing, but the meter's own are BN01.",
        )


def is_all_after_sharing(columns: dict[str, DistinctTexts]) -> bool:
    reading = columns.get("reading_type")
    return bool(reading and len(reading.index) and reading.where(lambda code: code == "bn03").all())
