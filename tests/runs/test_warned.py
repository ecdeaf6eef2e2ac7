"""Values that a load was warned of are named again by each run that charges for them."""

from decimal import Decimal

import pytest

from tests.billing.test_bill_and_correct import VALUES, lines
from tests.rules.billing.kernels import Small, write_files
from tests.rules.billing.test_bills import CONTRACTS, EARLY, POINTS, hourly_prices
from vartti import Lake, Refusal

NOON, JUNE = "2024-04-10T09:00:00Z", "2024-06-05T00:00:00Z"
HOMES = ("home", "shop", "barn", "solar")
BLOCKING = """[[expectation]]
says = "Nothing warned of is charged"
blocking = true
type = "expect_column_values_to_be_between"
column = "warned_eur"
max_value = 0
"""


@pytest.mark.slow
def test_each_kind_of_run_lists_the_warned_points_behind_its_rows(lake, spark, tmp_path):
    """Home and shop rise a thousandfold, and the barn a little. So does the roof, which nets all of solar's 50 kWh."""
    points = [f"{name},2013-01-01,area,consumption,,,,{EARLY}" for name in HOMES]
    first = {"home": 2, "shop": 30, "barn": 1, "solar": 51, "roof": 1}
    files = {
        "metering_points": "\n".join([POINTS, *points, f"roof,2013-01-01,area,production,,solar,5,{EARLY}"]),
        "contracts": "\n".join([CONTRACTS, *(f"{name},{name},seller,ann,ten,2013-01-01,,{EARLY}" for name in HOMES)]),
        "measurements": "\n".join([VALUES, *(f"{n},{NOON},PT1H,{kwh},2024-04-11T00:00Z" for n, kwh in first.items())]),
        "prices": hourly_prices(NOON, 1, 100),
    }
    lake.ingest(write_files(tmp_path, **Small.START | files))
    late = {"home": 2000, "shop": 30000, "barn": 9, "roof": 1000}
    rows = (f"{name},{NOON},PT1H,{kwh},2024-05-20T00:00Z" for name, kwh in late.items())
    lake.ingest(write_files(tmp_path, measurements="\n".join([VALUES, *rows])), name="wrong")

    listed = "SELECT metering_point_id, amount_eur, check, load FROM {}warned_points WHERE run = '{}'"
    changes = [f"{row},thousandfold_correction,2" for row in ("home,199.8", "roof,-5", "shop,2997")]
    settled = lake.settle(cutoff=JUNE, name="settled", draft=True)
    assert lines(lake, listed.format("draft_", "settled")) == changes
    assert (settled.facts["warned_points"], settled.facts["warned_eur"]) == (3, Decimal("3201.80"))
    said = str(settled)
    assert said.index("shop") < said.index("home") < said.index("roof")
    assert all(words in said for words in ("vartti void", "row of holds", "warned_eur is 3201.8 for area / seller"))

    assert lake.correct("corrected", until=JUNE).facts["warned_eur"] == Decimal("3201.80")
    assert lines(lake, listed.format("", "corrected")) == changes
    assert lines(lake, "SELECT count(*) FROM findings WHERE check <> 'invalid_id'") == ["3"]
    assert lake.bill("2024-04", as_of=JUNE, draft=True).facts["warned_eur"] == Decimal(3200)

    (suites := tmp_path / "suites").mkdir()
    (suites / "settlement.toml").write_text(BLOCKING)
    strict = Lake(lake.location, spark, conf={"expectations_folder": str(suites)})
    with pytest.raises(Refusal, match="Nothing warned of is charged"):
        strict.settle(cutoff=JUNE, name="settled")
    lake.void("wrong", reason="in Wh")
    assert strict.settle(cutoff=JUNE, name="settled").facts["warned_points"] == 0
