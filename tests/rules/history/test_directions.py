"""An exchange point's two directions in the kernels."""

import pytest

from tests.rules.buckets import LOADS, PARAMETERS, Bucket
from vartti.rules.settlement.balances import BalanceKernel
from vartti.rules.settlement.changes import meter_changes


def both_ways(**point):
    bucket = Bucket()
    bucket.reading("border", [7], to_area_id="area", from_area_id="next")
    bucket.reading("border", [2], to_area_id="next", from_area_id="area", attempt=2)
    if point:
        bucket.point("border", "exchange", **point)
    return bucket


def net_inflows(bucket):
    net = {}
    for flow in BalanceKernel(PARAMETERS, LOADS)(*bucket.inputs()).to_pylist():
        area = flow["grid_area_id"]
        net[area] = net.get(area, 0) + sum(flow["micro_kwh"]) * (1 if flow["inward"] else -1)
    return net


@pytest.mark.parametrize("point", [{}, {"from_grid_area_id": "next"}, {"from_grid_area_id": "elsewhere"}])
def test_each_direction_counts_as_it_says(point):
    assert net_inflows(both_ways(**point)) == {"area": 5, "next": -5}


def test_a_value_without_areas_replaces_one_of_the_point_s_own_direction():
    bucket = both_ways(from_grid_area_id="next")
    bucket.reading("border", [10], attempt=2)
    assert net_inflows(bucket) == {"area": 8, "next": -8}


def test_a_late_change_is_compared_with_its_own_direction_and_moves_no_balance():
    bucket = both_ways(from_grid_area_id="next")
    bucket.reading("border", [3_000_000], at=bucket.close, to_area_id="next", from_area_id="area")
    (change,) = meter_changes(bucket.history(), {("border", bucket.day)}).to_pylist()
    assert (str(change["old_kwh"]), change["new_kwh"]) == ("0.000002", 3)
    assert net_inflows(bucket) == {"area": 5, "next": -5}
