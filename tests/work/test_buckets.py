"""A kernel sees one bucket at a time, so all that a rule needs must land in one."""

from collections import defaultdict

import pytest

from vartti.config.load import load_conf
from vartti.lake.job import Job
from vartti.lake.store import Store
from vartti.market.calendar import parse_day, parse_span
from vartti.work.buckets import WholeDays, spans_to_read
from vartti.work.sites import find_sites

COMMUNITY = ["smb-house", "smb-house-out", "smb-a", "smb-a-out", "smb-b", "smb-b-out", "smb-c", "smb-c-out"]
PAIR = ["net-1", "net-1-out"]
DAYS = parse_span("2024-05-01..2024-06-30")


@pytest.mark.parametrize("whole_months", [False, True])
def test_a_sites_day_shares_one_bucket_with_its_master_data(spark, case_lake, whole_months):
    # Buckets of 62 point-days hold a pair's month, and not a community's.
    conf = load_conf({"bucket_point_days": 62})
    viewpoint = Job(Store(spark, case_lake("communities").location), conf).viewpoint
    buckets = WholeDays(viewpoint, conf.settings, find_sites(viewpoint), [DAYS], whole_months=whole_months)
    buckets.count = 1000  # so that rows do not meet by chance
    points = spark.createDataFrame([(point,) for point in COMMUNITY + PAIR], "metering_point_id string")
    days = spark.range(DAYS[0], DAYS[1] + 1).selectExpr("date_from_unix_date(int(id)) AS day")

    placed = buckets.place_days(points.crossJoin(days)).collect()
    by_day, by_month = defaultdict(set), defaultdict(set)
    for point, day, bucket in placed:
        by_day[point in PAIR, day].add(bucket)
        by_month[point in PAIR, day.month].add(bucket)

    assert len(placed) == 10 * 61
    assert {len(found) for found in by_day.values()} == {1}
    assert len(by_month[True, 5]) == len(by_month[True, 6]) == 1
    assert (len(by_month[False, 5]) == 1) == whole_months
    assert set(map(tuple, buckets.place_points(points).collect())) == {(point, bucket) for point, _, bucket in placed}


def test_few_days_are_read_exactly_and_many_by_their_months_extents():
    first = parse_day("2026-01-01")
    assert spans_to_read([first, first + 1, first + 9]) == [(first, first + 1), (first + 9, first + 9)]
    assert spans_to_read(range(first, first + 90, 2)) == [
        parse_span(span) for span in ("2026-01-01..2026-01-31", "2026-02-02..2026-02-28", "2026-03-02..2026-03-30")
    ]
