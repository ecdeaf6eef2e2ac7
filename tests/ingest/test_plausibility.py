from decimal import Decimal

import pyarrow as pa
import pytest

from tests.rules.buckets import as_stored
from vartti.ingest.screening.plausibility import NEW_LOAD, id_findings, suspect_replacements, zero_price_findings
from vartti.ingest.staging.read_stats import ChunkStats, LoadStats
from vartti.market.calendar import HOUR, midnight, parse_day
from vartti.market.datasets import DIRECTION, PRICES
from vartti.rules.history.prices import Prices

DAY = parse_day("2024-05-10")


@pytest.mark.parametrize(
    ("versions", "checks"),
    [
        ([(1, "4", 5), (NEW_LOAD, "1", 0)], ["missing_replaces_value"]),
        ([(1, "4", 5), (2, "1", 0), (NEW_LOAD, "1", 0)], []),
        ([(1, "4", 5), (NEW_LOAD, "0", 0)], []),
        ([(NEW_LOAD, "1", 0), (1, "4", 5)], []),
        ([(1, "4", 5), (NEW_LOAD, "5", 5000)], ["thousandfold_correction"]),
        ([(1, "4", 5), (NEW_LOAD, "5", 4999)], []),
        ([(1, "4", 0), (NEW_LOAD, "5", 5000)], []),
        ([(1, "4", 5), (2, "5", 5000), (NEW_LOAD, "5", 5001)], []),
    ],
)
def test_a_new_value_is_compared_with_the_one_that_it_replaces(versions, checks):
    rows = [("other", 1, "4", 1), *(("point", *version) for version in versions)]
    batch = pa.RecordBatch.from_pylist(
        [
            {"metering_point_id": point, "day": DAY, "load": load, "first_quarter": 3}
            | {"qualities": quality, "micro_kwh": as_stored([micro_kwh])}
            for point, load, quality, micro_kwh in rows
        ]
    )
    batch = batch.set_column(1, "day", batch["day"].cast(pa.int32()))
    for name in DIRECTION:
        batch = batch.append_column(name, pa.nulls(len(batch), pa.string()))
    assert [check for hits in suspect_replacements([batch]) for check in hits["check"].to_pylist()] == checks


@pytest.mark.parametrize("hours", [[0] * 47 + [1, 0, 0, 0], [0] * 24 + [1], [1] + [0] * 24 + [1], [1] + [0] * 23])
def test_only_a_whole_day_of_zero_prices_is_suspect_in_finland_or_on_the_market(hours):
    listed = [
        {"start": midnight(DAY) + n * HOUR, "resolution": "PT1H", "eur_per_mwh": Decimal(price)}
        for n, price in enumerate(hours)
    ]
    prices = Prices.of(pa.Table.from_pylist(listed, PRICES.arrow_schema).append_column("load", [[1] * len(hours)]))
    assert [(f["first_day"], f["last_day"]) for f in zero_price_findings(prices, (DAY, DAY + 2))] == [(DAY, DAY)]


def test_odd_ids_of_all_files_make_one_finding():
    (finding,) = id_findings(LoadStats([ChunkStats("f", "f", odd_ids=["a", "b"]), ChunkStats("g", "g", odd_ids=["b"])]))
    assert finding["message"].startswith("2 ids are no valid GSRN, GLN or EIC: a, b.")
    assert id_findings(LoadStats([ChunkStats("f", "f")])) == []
    (finding,) = id_findings(LoadStats([ChunkStats("f", "f", odd_ids=[f"x{n:03}" for n in range(101)])]))
    assert finding["message"].startswith("More than 100 ids are no valid GSRN, GLN or EIC: x000, x001, x002…")
