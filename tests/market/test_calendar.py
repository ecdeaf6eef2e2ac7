from datetime import UTC, date, datetime

import pytest

from vartti import WrongCall
from vartti.config.load import load_conf
from vartti.market import calendar
from vartti.market.calendar import day_text, instant_text, parse_day, parse_instant
from vartti.settlement.periods import latest_period, next_period, period_named, results_due

PARAMETERS = load_conf().parameters


@pytest.mark.parametrize(("day", "quarters"), [("2026-03-29", 92), ("2026-06-01", 96), ("2026-10-25", 100)])
def test_a_day_has_its_quarters(day, quarters):
    assert calendar.quarters_in(parse_day(day)) == quarters


def test_a_balance_closes_at_the_midnight_that_ends_the_eleventh_day():
    close = PARAMETERS.close(parse_day("2024-05-10"))
    assert instant_text(close) == "2024-05-21T21:00:00Z"
    assert day_text(PARAMETERS.last_closed_day(close)) == "2024-05-10"
    assert day_text(PARAMETERS.last_closed_day(close - 1)) == "2024-05-09"


@pytest.mark.parametrize(
    ("day", "limit"), [("2013-09-16", "2016-09-15T21:00:00Z"), ("2020-02-29", "2023-02-28T22:00:00Z")]
)
def test_the_three_year_limit(day, limit):
    assert instant_text(PARAMETERS.three_year_limit(parse_day(day))) == limit


def test_periods_and_their_cutoffs():
    cutoff = parse_instant("2026-10-11T21:00:00Z")
    assert period_named(PARAMETERS, date(2026, 9, 30), 0).cutoff == cutoff
    assert [latest_period(PARAMETERS, at).name for at in (cutoff - 1, cutoff)] == ["2026-03-31", "2026-09-30"]
    assert next_period(PARAMETERS, cutoff).name == "2027-03-31"
    with pytest.raises(WrongCall, match="31 March and 30 September"):
        period_named(PARAMETERS, "2026-06-30", 0)


@pytest.mark.parametrize(
    ("cutoff", "due"),
    [
        ("2022-04-12T00:00+03:00", "2022-04-21"),  # Good Friday and Easter Monday
        ("2026-06-15T00:00+03:00", "2026-06-23"),  # Midsummer Eve
        ("2026-12-21T00:00+02:00", "2026-12-30"),  # Christmas Eve and Day
    ],
)
def test_results_are_due_after_five_working_days(cutoff, due):
    assert day_text(results_due(PARAMETERS, parse_instant(cutoff))) == due


@pytest.mark.parametrize("given", ["2026-01-31", "2026-01-31T22:00:00", "soon", "0001-01-01T00:00Z"])
def test_a_time_without_a_zone_is_not_guessed(given):
    with pytest.raises(WrongCall, match="with a zone"):
        parse_instant(given)


def test_times_are_the_same_however_they_are_written():
    assert parse_instant("2026-02-01T00:00+02:00") == parse_instant(datetime(2026, 1, 31, 22, tzinfo=UTC))


def test_stretches():
    assert calendar.stretches([5, 1, 2, 2, 3, 7]) == [(1, 3), (5, 5), (7, 7)]
