import pytest

from tests.worked_cases import CASES, assert_expected_rows, run_steps
from vartti.spark import keeping
from vartti.spark.frames import rows_of

ROWS = """SELECT id, date_from_unix_date(CAST(id % 2 AS INT)) AS day, timestamp_micros(id) AS at, X'00FF' AS packed,
                 CAST(id / 4 AS DECIMAL(38,11)) AS eur, array(id, NULL) AS numbers FROM range({})"""


@pytest.mark.parametrize("is_cheap", [True, False])
@pytest.mark.parametrize(("count", "is_cached"), [(0, False), (4, False), (5, True)])
def test_few_rows_and_many_are_kept_alike(count, is_cheap, is_cached, spark, monkeypatch):
    monkeypatch.setattr(keeping, "MOST_FETCHED_CELLS", 30)
    frame = spark.sql(ROWS.format(count))
    with keeping.kept_and_counted(frame, ["day"], is_cheap) as (kept, counts):
        assert (kept.dtypes, kept.is_cached) == (frame.dtypes, is_cached)
        assert rows_of(kept.orderBy("id")) == rows_of(frame.orderBy("id"))
    assert {row["day"]: row["count"] for row in counts} == ({0: count - 2, 1: 2} if count else {})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["communities", "waivers"])
def test_a_case_with_no_rows_few_enough_for_the_driver(name, spark, monkeypatch, tmp_path):
    monkeypatch.setattr(keeping, "MOST_FETCHED_CELLS", 0)
    run_steps(CASES / name, tmp_path / "lake")
    assert_expected_rows(CASES / name, tmp_path / "lake")
