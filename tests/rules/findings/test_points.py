import pyarrow as pa

from tests.nightly.files import brief, records_of, values, versions_of
from tests.rules.records import fetched
from vartti.market.calendar import OPEN_END, parse_day, parse_span
from vartti.rules.findings.points import EARLIER, PointFindingsKernel
from vartti.rules.findings.series import TOUCHED, CheckedDays

POINTS = "metering_point_id,first_day,last_day,grid_area_id,kind,method,disconnected"
CONTRACTS = "contract_id,metering_point_id,supplier_id,customer_id,product_id,first_day,last_day"
HOME = {
    "metering_points": [POINTS, "a,2025-01-01,,area,consumption,,"],
    "contracts": [CONTRACTS, "c,a,s,ann,,2025-01-01,"],
}


def watch(loads, days, closed="2025-12-31", earlier=(), master=HOME, spot_days=None):
    versions = pa.concat_tables(versions_of(lines, load) for load, lines in enumerate(loads, start=1))
    records = records_of(**master)
    schema = records.schema.append(pa.field("check", pa.string()))
    carried = [
        {"dataset": EARLIER, "metering_point_id": "a", "check": check}
        | dict(zip(("first_day", "last_day"), parse_span(span), strict=True))
        for check, span in earlier
    ]
    others = pa.Table.from_pylist([*records.to_pylist(), *carried], schema)
    look = CheckedDays([parse_span(days)], [parse_span(days)], parse_day(closed))
    kernel = PointFindingsKernel(look, {1: 1, 2: 2}, spot_days or {})
    return brief(kernel(versions.drop_columns("micro_kwh"), fetched(others)))


def test_whole_days_of_92_and_100_quarters_are_in_order():
    for days in ("2025-03-29..2025-03-31", "2025-10-25..2025-10-27"):
        assert watch([values("a", days)], days) == []


def test_stretches_part_at_the_close_and_follow_the_newest_value():
    first = [*values("a", "2025-05-01..2025-05-05", quality="uncertain"), *values("a", "2025-05-06", kwh="")]
    second = [*values("a", "2025-05-02"), *values("a", "2025-05-03")[:23], values("a", "2025-05-01", kwh="")[0]]
    assert watch([first, second], "2025-05-01..2025-05-06", closed="2025-05-04") == [
        ("missing_closed", "a", "2025-05-01", "2025-05-01"),
        ("missing_open", "a", "2025-05-06", "2025-05-06"),
        ("uncertain_closed", "a", "2025-05-01", "2025-05-01"),
        ("uncertain_closed", "a", "2025-05-03", "2025-05-04"),
        ("uncertain_open", "a", "2025-05-05", "2025-05-05"),
    ]


def test_one_points_stretch_does_not_run_into_the_next_points():
    lines = [*values("x", "2025-05-01"), *values("y", "2025-05-02"), *values("a", "2025-05-01..2025-05-02")]
    assert watch([lines], "2025-05-01..2025-05-02") == [
        ("series_without_point", "x", "2025-05-01", "2025-05-01"),
        ("series_without_point", "y", "2025-05-02", "2025-05-02"),
    ]


def test_values_are_expected_of_connected_points_and_contracts_of_all_but_exchange():
    master = {
        "metering_points": [
            POINTS,
            "a,2025-01-01,,area,consumption,,",
            "a,2025-05-04,,area,consumption,,true",
            "border,2025-01-01,2025-05-01,area,exchange,,",
        ],
        "contracts": [CONTRACTS, "c,a,s,ann,,2025-01-01,2025-05-01"],
    }
    lines = [*values("a", "2025-05-01..2025-05-02")[:-1], *values("border", "2025-05-01..2025-05-02")]
    assert watch([lines], "2025-05-01..2025-05-05", master=master) == [
        ("series_absent", "a", "2025-05-02", "2025-05-03"),
        ("series_without_contract", "a", "2025-05-02", "2025-05-02"),
        ("series_without_point", "border", "2025-05-02", "2025-05-02"),
    ]


def test_old_findings_close_split_and_clear_without_their_values():
    earlier = [
        ("uncertain_open", "2025-02-01..2025-02-05"),
        (TOUCHED, "2025-02-03"),
        ("series_absent", "2024-12-30..2025-01-02"),
        ("series_without_point", "2024-12-31..2025-01-10"),
        ("missing_closed", "2025-05-01"),
    ]
    assert watch([[*values("a", "2025-02-03"), *values("a", "2025-05-01")]], "2025-05-01", earlier=earlier) == [
        ("series_absent", "a", "2025-01-01", "2025-01-02"),
        ("series_without_point", "a", "2024-12-31", "2024-12-31"),
        ("uncertain_closed", "a", "2025-02-01", "2025-02-02"),
        ("uncertain_closed", "a", "2025-02-04", "2025-02-05"),
    ]


def test_a_spot_contract_needs_an_interval_meter_on_its_own_days():
    master = {
        "metering_points": [POINTS, "a,2025-01-01,,area,consumption,load_profile,", "a,2025-04-01,,area,consumption,,"],
        "contracts": [CONTRACTS, "old,a,s,ann,fixed,2025-01-01,", "new,a,s,ann,spot,2025-03-01,"],
    }
    found = watch([values("a", "2025-05-01")], "2025-05-01", master=master, spot_days={"spot": [(0, OPEN_END)]})
    assert found == [("spot_without_interval_meter", "new", "2025-03-01", "2025-03-31")]
