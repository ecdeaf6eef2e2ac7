"""The forecast's error on real homes. `pytest -s` prints the table of docs/advice.md."""

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise

import pytest

from tests.shared import SHARED, needs_shared
from vartti.ingest.readers import ReadOptions, read_file
from vartti.market.calendar import day_at, days_of_month, from_datetime, month_of
from vartti.market.money import to_units
from vartti.rules.advice.forecast import from_history
from vartti.rules.advice.months import hours_in
from vartti.rules.advice.use import MonthlyUse

HOMES = {"hourly-7-columns.csv": 9, "netted-consumption-2025.csv": 9, "household-2024-local-time.csv": 12}


def content_of(name):
    content = (SHARED / "data" / "portal" / name).read_bytes()
    if "local-time" not in name:
        return content
    return b"start;kwh;resolution\n" + b"".join(line + b";PT1H\n" for line in content.splitlines())


def whole_months(name):
    options = ReadOptions(point="home", timezone="Europe/Helsinki", dataset="measurements", unit="kWh")
    (batch,) = read_file(name, content_of(name), options)
    months = defaultdict(lambda: MonthlyUse(0, 0))
    for row in batch.rows.select(["start", "resolution", "kwh"]).to_pylist():
        micro_kwh, quarters = months[month := month_of(day_at(from_datetime(row["start"])))]
        months[month] = MonthlyUse(
            micro_kwh + to_units(row["kwh"], 6), quarters + (4 if row["resolution"] == "PT1H" else 1)
        )
    return {month: use for month, use in sorted(months.items()) if use.quarters > 3.96 * hours_in(days_of_month(month))}


def errors_pct(use, ahead):
    """Σ |forecast − actual| ÷ Σ actual, for the forecast and for a twelfth of a year at the whole file's mean power."""
    months = list(use)
    flat = (
        Fraction(sum(one.micro_kwh for one in use.values()), sum(one.quarters for one in use.values()))
        * 4
        * 730
        / 10**6
    )
    of_forecast = of_flat = total = 0
    for known, month in enumerate(months[ahead:], start=1):
        past = {earlier: use[earlier] for earlier in months[:known]}
        forecast = from_history(past, month, days_of_month(months[known - 1])[1])
        actual = Fraction(use[month].micro_kwh, 10**6)
        of_forecast, of_flat, total = (
            of_forecast + abs(forecast.kwh - actual),
            of_flat + abs(flat - actual),
            total + actual,
        )
    return round(100 * of_forecast / total), round(100 * of_flat / total)


def naive_error_pct(use):
    """The same measure for the usual baseline: each month has the mean power of the one before it."""
    errors = [
        abs(Fraction(before.micro_kwh, before.quarters) * 4 * hours_in(days_of_month(month)) - actual.micro_kwh)
        for (_, before), (month, actual) in pairwise(use.items())
    ]
    return round(100 * sum(errors) / sum(actual.micro_kwh for actual in list(use.values())[1:]))


@needs_shared
@pytest.mark.parametrize("name", HOMES)
def test_the_next_month_is_forecast_no_worse_than_by_repeating_the_latest_mean_power(name):
    use = whole_months(name)
    assert len(use) == HOMES[name]
    errors = {ahead: errors_pct(use, ahead) for ahead in (1, 2, 3, 6)}
    print(f"\n| {name} | {len(use)} |", " | ".join(f"{ours} / {flat}" for ours, flat in errors.values()), "|")
    assert errors[1][0] <= naive_error_pct(use)
