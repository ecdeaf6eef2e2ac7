"""Versions, netting and communities."""

from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.rules.buckets import LOADS, LONG_AGO, PARAMETERS, Bucket
from vartti.market.calendar import quarters_in
from vartti.market.quality import ABSENT, ESTIMATED, MISSING, OK, UNCERTAIN
from vartti.rules.history.newest_series import NewestSeriesKernel
from vartti.rules.settlement.balances import BalanceKernel


def test_versions_win_quarter_by_quarter():
    bucket = Bucket()
    bucket.reading("p", [1, 1, 1, 1, 1, 1])
    bucket.reading("p", [2, 0, 2], at=LONG_AGO + 1, qualities="404")  # says nothing of the second
    bucket.reading("p", [9], at=LONG_AGO + 2, first_quarter=3, qualities="1")  # a newer `missing`
    bucket.reading("p", [3], first_quarter=4, attempt=2)  # the same time, a later load
    bucket.reading("p", [7, 7, 7, 7], first_quarter=4, resolution_min=60)  # loses to quarters of its own load
    bucket.reading("p", [8], at=bucket.close)
    bucket.reading("p", [8], at=LONG_AGO + 3, attempt=3)  # a load that does not count
    energy, quality = bucket.series("p")
    assert energy[0, :9].tolist() == [2, 1, 2, 0, 3, 1, 7, 7, 0]
    assert quality[0, [2, 3, 8]].tolist() == [OK, MISSING, ABSENT]


@pytest.mark.parametrize(
    ("day", "kva", "expected"),
    [("2023-01-01", 100, [2, 0]), ("2023-01-01", None, [2, 0]), ("2023-01-01", 101, [5, 3]), ("2022-12-31", 5, [5, 3])],
)
def test_small_plants_are_netted_from_2023(day, kva, expected):
    bucket = Bucket(day)
    bucket.point("home")
    bucket.point("roof", "production", paired_point_id="home", plant_kva=kva and Decimal(kva))
    bucket.reading("home", [5])
    bucket.reading("roof", [3])
    assert bucket.series("home", "roof").micro_kwh[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("day", "kva", "netted", "expected"),
    [("2023-01-01", 101, True, [2, 0]), ("2023-01-01", 5, False, [5, 3]), ("2022-12-31", 5, True, [5, 3])],
)
def test_what_datahub_says_of_netting_takes_the_place_of_the_size(day, kva, netted, expected):
    bucket = Bucket(day)
    bucket.point("home")
    bucket.point("roof", "production", paired_point_id="home", plant_kva=Decimal(kva), netted=netted)
    bucket.reading("home", [5])
    bucket.reading("roof", [3])
    assert bucket.series("home", "roof").micro_kwh[:, 0].tolist() == expected


def test_a_derived_value_has_the_weakest_quality_of_its_inputs():
    bucket = Bucket()
    for point in ("home", "flat", "cut-off"):
        bucket.point(point, disconnected=point == "cut-off")
        bucket.reading(point, [5, 5, 5], qualities="424" if point == "flat" else "444")
    bucket.point("roof", "production", paired_point_id="home")
    bucket.reading("roof", [9, 9], qualities="34")
    bucket.community("SMA", "roof", {"roof": None, "flat": "50", "cut-off": "50"})
    assert bucket.series("home", "flat", "cut-off", "roof").quality[:, :4].tolist() == [
        [ESTIMATED, OK, MISSING, ABSENT],
        [ESTIMATED, UNCERTAIN, MISSING, ABSENT],
        [OK, OK, OK, ABSENT],
        [ESTIMATED, UNCERTAIN, MISSING, ABSENT],
    ]


@pytest.mark.parametrize(("model", "roof", "balcony"), [("SMA", 900, 0), ("SMB", 667, 233)])
def test_what_a_member_cannot_use_goes_by_the_model(model, roof, balcony):
    bucket = Bucket()
    bucket.point("roof", "production")
    bucket.point("flat")
    bucket.point("balcony", "production", paired_point_id="flat")
    bucket.reading("roof", [1000])
    bucket.reading("flat", [100])
    bucket.community(model, "roof", {"roof": None, "flat": "33.33", "unknown": "90"})
    assert bucket.series("flat", "roof", "balcony").micro_kwh[:, 0].tolist() == [0, roof, balcony]
    (row,) = NewestSeriesKernel(PARAMETERS, LOADS).shares(*bucket.inputs()).to_pylist()
    assert (row["pool"][0], row["share"][0], row["used"][0]) == (1000, 333, 100)
    assert row["rest_point_id"] == ("balcony" if balcony else "roof")


@st.composite
def markets(draw):
    bucket = Bucket(draw(st.sampled_from(["2024-03-31", "2024-05-10", "2024-10-27"])))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    homes, plants = [f"home-{n}" for n in range(draw(st.integers(1, 6)))], [f"plant-{n}" for n in range(3)]
    for home in homes:
        bucket.point(home, disconnected=draw(st.booleans()))
    for plant in plants:
        kva = Decimal(draw(st.sampled_from([5, 100, 150, 900])))
        bucket.point(plant, "production", plant_kva=kva, paired_point_id=draw(st.sampled_from([None, *homes])))
    for point in (*homes, *plants):
        bucket.contract(point, supplier=draw(st.sampled_from("ab")))
    bucket.point("in", "exchange")
    bucket.point("out", "exchange", grid_area_id="next", from_grid_area_id="area")
    shares = {home: str(Decimal(draw(st.integers(0, 10_000 // len(homes)))) / 100) for home in homes}
    bucket.community(draw(st.sampled_from(["SMA", "SMB"])), plants[0], {plants[0]: None, plants[1]: None, **shares})
    largest = draw(st.sampled_from([3, 10**6, 10**15]))
    readings = {point: random.integers(0, largest, quarters_in(bucket.day)) for point in (*homes, *plants, "in", "out")}
    for point, values in readings.items():
        bucket.reading(point, values.tolist())
    return bucket, homes, plants, readings


@given(markets())
def test_netting_and_sharing_conserve_energy(market):
    bucket, homes, plants, readings = market
    consumed, produced = (bucket.series(*points).micro_kwh[:, : quarters_in(bucket.day)] for points in (homes, plants))
    assert min(consumed.min(), produced.min()) >= 0
    before = sum(readings[home] for home in homes) - sum(readings[plant] for plant in plants)
    assert (consumed.sum(axis=0) - produced.sum(axis=0)).tolist() == before.tolist()


@given(markets())
def test_balances_and_losses_add_up_to_the_inflow(market):
    bucket, homes, plants, readings = market
    sums = Counter()
    for flow in BalanceKernel(PARAMETERS, LOADS)(*bucket.inputs()).to_pylist():
        side = "balances" if flow["supplier_id"] else "exchange"
        sums[flow["grid_area_id"], side] += np.array(flow["micro_kwh"]) * (1 if flow["inward"] else -1)
    inflow = readings["in"] - readings["out"]
    losses = inflow + sum(readings[plant] for plant in plants) - sum(readings[home] for home in homes)
    assert (losses - sums["area", "balances"]).tolist() == inflow.tolist() == sums["area", "exchange"].tolist()
    assert sums["next", "exchange"].tolist() == readings["out"].tolist()


def test_a_community_of_two_thousand():
    bucket, flats = Bucket(), [f"flat-{number}" for number in range(2000)]
    bucket.point("roof", "production")
    bucket.reading("roof", [2_000_000] * 96)
    for flat in flats:
        bucket.point(flat)
        bucket.reading(flat, [1500] * 96)
    bucket.community("SMB", "roof", {"roof": None, **dict.fromkeys(flats, "0.05")})
    energy = bucket.series("roof", *flats).micro_kwh[:, :96]
    assert (energy[0] == 0).all()
    assert (energy[1:] == 500).all()
