from fractions import Fraction

from tests.nightly.files import records_of
from vartti.market.calendar import parse_day, parse_span
from vartti.rules.advice.book import Book
from vartti.rules.advice.forecast import forecast_of, from_history, history_days
from vartti.rules.advice.use import USE, MonthlyUse
from vartti.rules.arrays.arrow import plain_rows

LAST = parse_day("2025-12-31")


def at_kw(kw, quarters):
    return MonthlyUse(kw * 250_000 * quarters, quarters)


def test_own_forecast_then_history_then_annual_kwh():
    records = records_of(
        metering_points="metering_point_id,first_day,grid_area_id,kind,annual_kwh a,2025-01-01,area,consumption,1200",
        forecasts="metering_point_id,month,kwh a,2025-08,0",
    )
    half_of_june = {"dataset": USE.name, "metering_point_id": "a", "month": "2025-06"}
    book = Book([*plain_rows(records), *[half_of_june | {"used_micro_kwh": 720_000_000, "quarters": 1440}] * 2])
    found = [forecast_of(book, "a", month, LAST) for month in ("2025-08", "2025-07", "2025-06")]
    assert [(one.source, one.kwh) for one in found] == [("own", 0), ("latest_month", 2 * 744), ("annual_kwh", 100)]
    assert forecast_of(book, "a", "2025-09", LAST).source == "annual_kwh"
    book.points.clear()
    assert forecast_of(book, "a", "2025-09", LAST).is_out_of_season
    assert forecast_of(book, "a", "2024-12", LAST) is None


def test_the_same_month_of_the_newest_year_gives_the_power_for_the_months_own_hours():
    use = {"2024-03": at_kw(5, 2972), "2025-03": at_kw(3, 2972), "2025-12": at_kw(9, 2976)}
    assert from_history(use, "2026-03", LAST)[1:] == (3 * 743, "same_month", "2025-03")
    assert from_history(use, "2030-03", LAST).mean_kw == 3
    assert from_history(use, "2025-03", LAST).mean_kw == 5
    assert from_history(use, "2026-10", LAST)[1:] == (Fraction(9 * 745), "latest_month", "2025-12")


def test_a_month_needs_half_its_quarters_and_may_be_two_years_old():
    assert from_history({"2025-06": at_kw(1, 1440)}, "2026-01", LAST).mean_kw == 1
    assert from_history({"2025-06": at_kw(1, 1439)}, "2026-01", LAST) is None
    assert from_history({"2024-01": at_kw(1, 2976)}, "2026-05", LAST).measured_month == "2024-01"
    assert from_history({"2023-12": at_kw(1, 2976)}, "2026-05", LAST) is None
    assert history_days("2026-05", "2026-08", (0, LAST)) == parse_span("2024-01-01..2025-12-31")
