"""A time, day, month or number of the wrong Python type is a wrong call, told before Spark is needed."""

from datetime import UTC, date, datetime

import numpy as np
import pytest

from vartti import Lake, WrongCall, arguments

DAY, NAIVE, AWARE = date(2026, 3, 31), datetime(2026, 3, 31), datetime(2026, 3, 31, tzinfo=UTC)  # noqa: DTZ001
NEVER = (5, 4.5, True, b"2026-03", [], (DAY, DAY, DAY), object())
TIMES = {
    "ingest registered_at": lambda lake, given: lake.ingest("file.csv", registered_at=given),
    "settle cutoff": lambda lake, given: lake.settle(cutoff=given, name="own"),
    "bill as_of": lambda lake, given: lake.bill("2026-03", as_of=given),
    "correct until": lambda lake, given: lake.correct("own", until=given),
}
DAYS = {
    "settle period": lambda lake, given: lake.settle(given),
    "quote from_day": lambda lake, given: lake.quote(contract="c", price_c_kwh=4, from_day=given),
    "explain day": lambda lake, given: lake.explain("point", given),
    "view days": lambda lake, given: lake.view("postings", days=given),
    "sql days": lambda lake, given: lake.sql("select 1", days=given),
}
MONTHS = {
    "bill month": lambda lake, given: lake.bill(given),
    "forecast first_month": lambda lake, given: lake.forecast("point", first_month=given),
}
NUMBERS = {
    "quote price_c_kwh": lambda lake, given: lake.quote(contract="c", price_c_kwh=given),
    "quote fee_eur": lambda lake, given: lake.quote(contract="c", price_c_kwh=4, fee_eur=given),
}
KINDS = (
    (TIMES, "is not a time with a zone", (*NEVER, DAY, NAIVE, 20260331)),
    (DAYS, "is not a (span of )?day", (*NEVER, NAIVE, AWARE, (DAY, None))),
    (MONTHS, "is not a month", (*NEVER, DAY, NAIVE, 202603)),
    (NUMBERS, "is not a number", (*NEVER[2:], DAY, NAIVE, float("nan"))),
)


@pytest.mark.parametrize(
    ("call", "message", "wrong"),
    [pytest.param(call, message, wrong, id=name) for calls, message, wrong in KINDS for name, call in calls.items()],
)
def test_a_value_of_the_wrong_type_is_a_wrong_call(call, message, wrong, tmp_path):
    for given in wrong:
        with pytest.raises(WrongCall, match=message):
            call(Lake(tmp_path), given)


def test_none_is_a_wrong_call_where_a_value_is_needed(tmp_path):
    lake = Lake(tmp_path)
    for call, message in (
        (lambda: lake.bill(None), "not a month"),
        (lambda: lake.settle(cutoff=None, name="own"), "--cutoff"),
        (lambda: lake.void(1, None), "Say why"),
    ):
        with pytest.raises(WrongCall, match=message):
            call()


@pytest.mark.parametrize("given", [None, "3", 3.0, True, DAY, 0, 121])
def test_a_count_is_a_whole_number_in_its_range(given):
    with pytest.raises(WrongCall, match=r"--months cannot be .*\. Give a whole number from 1 to 120"):
        arguments.whole_number(given, "--months", 1, 120)


def test_ids_may_be_numbers_or_arrays_but_not_floats_or_dates():
    assert arguments.ids(643000000000000016) == ["643000000000000016"]
    assert arguments.ids(np.array(["a", "b", "a"])) == ["a", "b"]
    for given in (6.43e17, DAY):
        with pytest.raises(WrongCall, match="neither text nor a list"):
            arguments.ids(given)
