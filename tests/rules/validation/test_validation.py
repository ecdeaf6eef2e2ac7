"""The checks and the estimates, on made-up neighbours."""

from decimal import Decimal

import numpy as np
import pytest

from vartti.market.calendar import parse_day
from vartti.market.quality import MISSING, OK
from vartti.rules.arrays.arrow import real_quarters
from vartti.rules.validation.checks import suspects_among
from vartti.rules.validation.estimates import estimates_among
from vartti.rules.validation.losses import unusual_losses
from vartti.rules.validation.meters import Meters

DAYS = np.arange(49) + parse_day("2026-02-09")  # from a Monday to the day on which the clocks go forward
WEEKDAYS = np.arange(49) % 7
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def neighbours(kind="consumption", points=20):
    """Each uses about 0.25 kWh a quarter, twice that on weekends. Plants stand still at night."""
    hours = np.arange(96) / 4
    shape = np.maximum(np.sin((hours - 6) / 12 * np.pi), 0) if kind == "production" else 1 + 0.5 * np.sin(hours / 3.82)
    noise = np.random.default_rng(1).lognormal(0, 0.15, (points, 49, 96))
    kwh = 0.25 * shape * np.where(WEEKDAYS > 4, 2, 1)[:, None] * noise
    quality = np.tile(OK * real_quarters(DAYS), (points, 1, 1)).astype(np.uint8)
    unknown, ones = np.full((2, points), np.nan), np.ones((points, 49), np.int64)
    return Meters(DAYS, np.arange(points), np.full(points, kind, object), *unknown, ones, quality, kwh.sum(2), kwh)


def found(meters):
    return [(one.point, one.check, one.first, one.last) for one in suspects_among(meters)]


@pytest.mark.parametrize(("factor", "check"), [(10, "step"), (2, "step"), (2 / 3, "step"), (0, "zeros")])
def test_a_wrong_factor_is_found_with_its_day_and_size(factor, check):
    meters = neighbours()
    meters.clock_kwh[3, 40:] *= factor
    assert found(meters) == [(3, check, 40, 48)]
    assert suspects_among(meters)[0].factor == pytest.approx(factor, rel=0.05)


def test_a_cold_week_new_habits_a_move_and_a_disconnection_alarm_nobody():
    meters = neighbours()
    meters.clock_kwh[:, 42:] *= 1.8
    meters.clock_kwh[1, 40:, 72:84] += 2.75  # a car is charged each evening
    meters.clock_kwh[2, 40:] *= 3
    meters.tenancy[2, 40:] = 2
    meters.clock_kwh[3, 40:], meters.tenancy[3, 40:] = np.nan, 0
    assert found(meters) == []


def test_stuck_values_spikes_long_zeros_and_use_far_from_the_estimate():
    meters = neighbours()
    meters.clock_kwh[1, 44:] = 0.3
    meters.clock_kwh[2, 45, 50] = 90
    meters.clock_kwh[3] = 0
    meters.clock_kwh[4, WEEKDAYS < 5] = 0  # a cottage
    meters.annual_kwh[5:] = 11_000
    meters.annual_kwh[6] = 1100
    assert sorted(found(meters)) == [
        (1, "stuck", 44, 48),
        (2, "spike", 45, 45),
        (3, "zeros", 0, 48),
        (6, "annual_use", 0, 48),
    ]


def test_empty_cottages_say_nothing_of_the_season():
    meters = neighbours(points=5)
    meters.annual_kwh[:] = 11_000
    meters.clock_kwh[:3] = 0
    assert found(meters) == [(point, "zeros", 0, 48) for point in range(3)]


def test_plants_at_night_and_beyond_their_size_but_not_under_snow():
    meters = neighbours("production")
    meters.plant_kva[:] = 4
    meters.clock_kwh[:, 30:35] = 0
    meters.clock_kwh[1, 46:, :8] = 0.2
    meters.clock_kwh[2, 47, 48:52] = 1.5
    assert found(meters) == [(1, "night_production", 46, 48), (2, "beyond_plant", 47, 47)]


def estimated(meters, weekdays=WEEKDAYS):
    made = estimates_among(meters, weekdays, np.arange(49) >= 38, np.zeros((len(meters.kind), 49), bool))
    return {(one.point, one.day): (one.method, one.micro_kwh[one.lacking]) for one in made}


def lose(meters, point, days, quarters=slice(None)):
    true_kwh = meters.clock_kwh[point, days].sum()
    meters.clock_kwh[point, days], meters.quality[point, days, quarters] = np.nan, MISSING
    return true_kwh


def test_estimates_follow_the_weekday_and_the_neighbours_and_fill_only_open_gaps():
    meters = neighbours()
    meters.clock_kwh[:, 44] *= 1.5
    true_kwh = {(1, 44): lose(meters, 1, 44), (2, 47): lose(meters, 2, 47)}
    lose(meters, 3, 20), lose(meters, 4, 48), lose(meters, 5, 45, slice(8, 12)), lose(meters, 6, 45)
    meters.tenancy[6, 45] = 0
    made = estimated(meters)
    assert {key: len(values) for key, (_, values) in made.items()} == {
        (1, 44): 96,
        (2, 47): 96,
        (4, 48): 92,
        (5, 45): 4,
    }
    for key, kwh in true_kwh.items():
        assert made[key][1].sum() / 1e6 == pytest.approx(kwh, rel=0.05)
    assert {method for method, _ in made.values()} == {"own_days_and_neighbours"}
    assert not any((values % 1000).any() for _, values in made.values())


def test_a_holiday_is_estimated_as_a_sunday():
    meters = neighbours(points=1)
    lose(meters, 0, 44)
    [(method, workday)], [(_, holiday)] = (
        estimated(meters, np.where(DAYS[44] == DAYS, day, WEEKDAYS)).values() for day in (2, 6)
    )
    assert method == "own_days" and holiday.sum() > 1.4 * workday.sum()


def test_a_point_with_no_past_gets_its_annual_estimate_or_nothing():
    meters = neighbours()
    meters.annual_kwh[1:] = 10_000
    meters.annual_kwh[1] = 20_000
    true_kwh = meters.clock_kwh[2:, 44].sum(axis=1).mean()
    lose(meters, 0, slice(None)), lose(meters, 1, slice(None))
    made = estimated(meters)
    assert {point for point, _ in made} == {1}
    assert (made[1, 44][0], made[1, 44][1].sum() / 1e6) == ("annual_kwh", pytest.approx(2 * true_kwh, rel=0.01))


def test_losses_that_leave_their_range_on_open_days():
    def area(name, exchange_kwh, odd_day):
        common = {"grid_area_id": name, "inflow_kwh": Decimal(1000), "exchange_kwh": exchange_kwh}
        return [
            common | {"day": day, "loss_kwh": Decimal(150 if day == odd_day else 35 + day % 3)} for day in range(49)
        ]

    [finding] = unusual_losses(
        [*area("open", 1000, 45), *area("closed", 1000, 5), *area("alone", 0, 45)], first_open=38
    )
    assert (finding["subject_id"], finding["first_day"], "15.0%" in finding["message"]) == ("open", 45, True)
