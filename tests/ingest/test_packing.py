from collections import defaultdict

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from vartti.ingest.staging.fingerprints import column_sums, content_sum, row_keys
from vartti.ingest.staging.packing import merge, pack, peaks, point_day_numbers, whole_point_days
from vartti.market.calendar import HOUR, QUARTER, day_at, midnight, parse_day
from vartti.market.datasets import MEASUREMENTS
from vartti.market.money import to_kwh
from vartti.market.quality import QUALITY_NAMES
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.arrays.packed import items

LONG_DAY, SHORT_DAY = parse_day("2024-10-27"), parse_day("2024-03-31")


def row(point, start, resolution, micro_kwh, quality="ok", registered_at=1):
    start -= start % HOUR if resolution == "PT1H" else 0
    kwh = None if quality == "missing" else to_kwh(micro_kwh)
    return dict(zip(MEASUREMENTS.names, (point, start, resolution, kwh, quality, registered_at), strict=False))


def table(rows):
    return pa.Table.from_pylist(rows, MEASUREMENTS.arrow_schema)


ROWS = st.builds(
    row,
    st.sampled_from("ab"),
    st.builds(
        lambda day, quarter: midnight(day) + quarter * QUARTER,
        st.sampled_from([LONG_DAY, SHORT_DAY]),
        st.sampled_from([-1, 0, 1, 13, 91, 92, 96, 99, 100]),
    ),
    st.sampled_from(["PT15M", "PT1H"]),
    st.sampled_from([0, 8, 9, 10**15 - 1]),
    st.sampled_from(["ok", "ok", "missing", "estimated"]),
    st.sampled_from([None, 1]),
)


def test_an_hour_is_split_with_its_odd_millionths_first_and_gaps_say_nothing():
    rows = [row("a", midnight(LONG_DAY) + 24 * HOUR, "PT1H", 7), row("a", midnight(LONG_DAY) + 22 * HOUR, "PT1H", 4)]
    (version,) = plain_rows(pack(table(rows)))
    assert (version["day"], version["first_quarter"], version["resolution_min"]) == (LONG_DAY, 88, 60)
    assert version["qualities"] == "444400004444"
    assert items(version["micro_kwh"]) == [1, 1, 1, 1, 0, 0, 0, 0, 2, 2, 2, 1]


@given(st.lists(st.lists(ROWS, min_size=1, max_size=25), min_size=1, max_size=3))
def test_however_rows_are_divided_equal_ones_merge_and_all_that_disagree_go(files):
    said = defaultdict(set)
    for each in (each for file in files for each in file):
        key = each["metering_point_id"], each["start"], each["resolution"], each["registered_at"]
        said[key].add((int((each["kwh"] or 0) * 10**6), each["quality"]))
    expected = {}
    for (point, start, resolution, registered_at), values in said.items():
        (micro_kwh, quality), parts = min(values), 4 if resolution == "PT1H" else 1
        for nth in range(parts if len(values) == 1 else 0):
            share = micro_kwh // parts + (nth < micro_kwh % parts)
            expected[point, day_at(start), 15 * parts, registered_at, start + nth * QUARTER] = share, quality

    versions, clashes = merge(pa.concat_tables(pack(table(file)) for file in files))

    stored = {}
    for version in plain_rows(versions):
        key = version["metering_point_id"], version["day"], version["resolution_min"], version["registered_at"]
        assert key not in {known[:4] for known in stored}
        assert "0" not in (version["qualities"][0], version["qualities"][-1])
        first = midnight(version["day"]) + version["first_quarter"] * QUARTER
        for nth, (digit, micro_kwh) in enumerate(zip(version["qualities"], items(version["micro_kwh"]), strict=True)):
            if digit != "0":
                stored[*key, first + nth * QUARTER] = micro_kwh, QUALITY_NAMES[int(digit)]
    assert stored == expected
    disagreeing = [row(point, start, res, 0, "ok", at) for (point, start, res, at), v in said.items() if len(v) > 1]
    assert sorted(row_keys(clashes, MEASUREMENTS).to_pylist()) == sorted(
        row_keys(table(disagreeing), MEASUREMENTS).to_pylist()
    )


def test_a_point_s_day_of_which_nothing_is_left_gives_no_version():
    parts = pack(table([row("a", midnight(LONG_DAY), "PT1H", kwh) for kwh in (1, 2)]))
    versions, clashes = merge(parts)
    assert (len(point_day_numbers(versions)), len(peaks(versions)), len(clashes)) == (0, 0, 1)


def test_a_points_day_is_never_cut_in_two():
    points = ["aab", "b", "", "bc", "c"]
    batches = [pa.record_batch({"metering_point_id": list(p), "day": [1] * len(p)}) for p in points]
    assert ["".join(part["metering_point_id"].to_pylist()) for part in whole_point_days(batches)] == ["aa", "bbb", "cc"]


def test_content_is_told_by_its_rows_in_any_order_and_not_by_its_columns_apart():
    def total(*rows):
        return content_sum(column_sums(table(list(rows))))

    one, two = row("a", 0, "PT15M", 1), row("b", 0, "PT15M", 2)
    assert total(one, two) == total(two, one) == (total(one) + total(two)) % 2**64
    assert total(one, two) != total(row("a", 0, "PT15M", 2), row("b", 0, "PT15M", 1))
    assert total({**one, "kwh": to_kwh(0)}) != total({**one, "kwh": None})
