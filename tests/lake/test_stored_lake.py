"""A lake that an earlier release wrote must open whole, and be settled on. Never remake an archive: add one."""

import tarfile
from decimal import Decimal
from pathlib import Path

import pytest

from tests.durability.script import SHOWN, look
from vartti import Lake
from vartti.market.release import LAKE_FORMAT

FOLDER = Path(__file__).parent / "stored"


@pytest.mark.parametrize("lake_format", range(1, LAKE_FORMAT + 1))
def test_a_stored_lake_opens_settles_and_bills(lake_format, spark, tmp_path):
    with tarfile.open(FOLDER / f"format-{lake_format}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    lake = Lake(tmp_path / "lake", spark)
    assert look(lake.location, " ".join(SHOWN)) == (FOLDER / f"format-{lake_format}.csv").read_text().splitlines()
    assert lake.verify("2024-09-30").facts["postings"] == 4

    # Point a was booked at 100 kWh and settled at 400. The price is 100 €/MWh.
    (late := tmp_path / "measurements.csv").write_text(
        "metering_point_id,start,resolution,kwh,registered_at\na,2024-05-10T09:00:00Z,PT1H,1400,2024-12-01T00:00:00Z\n"
    )
    lake.ingest(late)
    facts = lake.settle("2025-03-31").facts
    assert (facts["postings"], facts["amount_eur"]) == (1, Decimal(100))

    lake.bill("2024-04", as_of="2024-05-02T21:00:00Z", points=["a"], name="again")
    bills = lake.sql("SELECT run, contract_id, gross_eur FROM energy_bills WHERE contract_id IN ('a', 'b')")
    assert sorted(map(tuple, bills.collect())) == [("again", "a", Decimal("137.84")), ("april", "b", Decimal("12.40"))]
