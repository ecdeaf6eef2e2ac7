"""Whatever answers for many points or days at once must agree with asking of each alone."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from tests.rules.buckets import LOADS, LONG_AGO, PARAMETERS, Bucket
from vartti.market.calendar import midnight, parse_day
from vartti.market.parameters import Dated
from vartti.rules.history.communities import arrangement
from vartti.rules.history.master import NOTHING, Master, in_precedence
from vartti.rules.history.period_matrix import PeriodMatrix, known_at
from vartti.rules.history.six_week_limit import six_week_limit, six_week_limits

DAYS = range(parse_day("2022-12-27"), parse_day("2023-01-06"))  # netting begins among them
TIMES = [LONG_AGO, *(midnight(DAYS[0] + later) for later in (5, 44, 47, 60))]
ASKED_AT = [time + 1 for time in TIMES]


def versions(**columns):
    """Of periods that overlap, end, start again and are cancelled."""
    period = {"first_day": st.sampled_from(DAYS), "days": st.none() | st.integers(0, 5)}
    known = {"at": st.sampled_from(TIMES), "cancelled": st.sampled_from([False, False, False, True])}
    chosen = {name: st.sampled_from(values) for name, values in columns.items()}
    return st.lists(st.fixed_dictionaries(period | known | chosen).map(with_last_day), max_size=10)


def with_last_day(row):
    days = row.pop("days")
    return row | {"last_day": None if days is None else row["first_day"] + days}


CONTRACTS = versions(point="ab", contract="123", customer=["ann", "bob"])


def records_of(contracts):
    bucket = Bucket()
    for contract in contracts:
        bucket.contract(**contract)
    return bucket.tables()[1]


@given(CONTRACTS, st.sampled_from(TIMES + ASKED_AT))
def test_a_grid_holds_the_contract_that_each_point_has_on_each_day(contracts, at):
    records = records_of(contracts)
    grid = PeriodMatrix(
        known_at(in_precedence(records, LOADS), at, "contract_id"), pa.array(["b", "unknown", "a"]), DAYS
    )
    timelines = Master(records, LOADS).contracts
    holding = [map(timelines.get(point, NOTHING).as_of(at).on, DAYS) for point in ("b", "unknown", "a")]
    expected = [[contract and contract.contract_id for contract in own] for own in holding]
    assert grid.spread(np.array(grid.rows["contract_id"].to_pylist(), object), None).tolist() == expected
    assert set(grid.holding()["contract_id"].to_pylist()) == set().union(*expected) - {None}


@given(CONTRACTS, st.sampled_from(ASKED_AT))
def test_six_week_limits_are_those_of_each_day(contracts, until):
    master = Master(records_of(contracts), LOADS)
    parameters = replace(PARAMETERS, ended_contract_days=Dated("ended_contract_days", (0, DAYS[4]), (42, 3)))
    assert list(six_week_limits(master, parameters, "a", DAYS, until)) == [
        six_week_limit(master, parameters, "a", day, until) for day in DAYS
    ]


@given(
    versions(point=["home", "flat"], disconnected=[False, True]),
    versions(paired_point_id=["home", "flat", None], plant_kva=[Decimal(5), Decimal(500)]),
    versions(model=["SMA", "SMB"]),
    versions(metering_point_id=["home", "flat"], share_pct=[Decimal(20), Decimal(50)]),
)
def test_a_remembered_arrangement_is_that_of_its_own_day_and_time(points, plants, communities, members):
    bucket = Bucket()
    for name in ("home", "flat"):
        bucket.point(name)
    bucket.point("roof", "production", paired_point_id="home")
    bucket.community("SMA", "roof", {"roof": None, "flat": "50"})
    for row in points:
        bucket.point(**row)
    for row in plants:
        bucket.point("roof", "production", **row)
    for row in communities:
        bucket.record("communities", community_id="community", surplus_point_id="roof", **row)
    for row in members:
        bucket.record("community_members", community_id="community", **row)
    history = bucket.history()
    site = history.sites["roof"]
    for day, at in ((day, at) for day in DAYS for at in TIMES + ASKED_AT):
        assert history.arrangement(site, day, at) == arrangement(history.master, PARAMETERS, site, day, at)
