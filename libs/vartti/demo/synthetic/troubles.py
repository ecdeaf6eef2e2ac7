"""Adds what goes wrong in the market, such as estimates and wrongful switches, and when it is put right."""

from collections.abc import Callable

import numpy as np

from vartti.demo.synthetic.companies import SUPPLIERS, Record
from vartti.demo.synthetic.market import FIRST_DAY, LAST_DAY, Correction, Market, Meter, master_dates, morning
from vartti.demo.synthetic.population import MONTH_START, Population
from vartti.market.calendar import Day, Span, day_text, days_of_month, instant_text, parse_day
from vartti.market.quality import ESTIMATED, MISSING, OK, UNCERTAIN

_ALL_CLOSED = LAST_DAY + 12
"""The first day on which every measured day has closed."""


def add_troubles(market: Market, population: Population) -> None:
    found_on = parse_day("2026-03-17")
    # Both began over three years before they were found. One meter showed too little, the other too much.
    _misreport(market, population.workshop, (FIRST_DAY, LAST_DAY), 30 / 40, found_on)
    _misreport(market, population.house, (FIRST_DAY, LAST_DAY), 1.25, found_on + 2)
    _misreport(market, population.factory, (MONTH_START + 9, MONTH_START + 11), 0.99, found_on, ESTIMATED)
    for plant in population.plants:
        _misreport(market, plant, days_of_month("2025-07"), 0.75, parse_day("2025-11-12"), ESTIMATED)
    market.examples |= {
        "wrong_multiplier": (population.workshop.id, MONTH_START + 2),
        "past_three_years": (population.house.id, parse_day("2023-01-16")),
        "high_voltage": (population.factory.id, MONTH_START + 9),
        "community": (population.plants[0].id, parse_day("2025-07-15")),
    }
    homes = [meter for meter in population.crowd if meter.kind != "business"]
    # Heated houses come first, so that even the smallest market's examples are worth some euros.
    untroubled = iter(sorted(homes[:20], key=lambda meter: meter.kind != "house") + homes[20:])
    for rounds_done in range(max(1, len(homes) // 40)):
        for trouble, every_nth_round in _TROUBLES.items():
            if rounds_done % every_nth_round == 0:
                meter = next(untroubled)
                market.examples.setdefault(trouble.__name__.lstrip("_"), (meter.id, trouble(market, meter)))
    _caught_in_time(market, next(untroubled))
    _decisions(market, population.house)


def _caught_in_time(market: Market, meter: Meter) -> None:
    """Makes a meter read tenfold for the last week. `validate` finds it, and it is mended before any day closes."""
    _misreport(market, meter, (LAST_DAY - 6, LAST_DAY), 10, LAST_DAY + 3)
    market.examples["caught_in_time"] = meter.id, LAST_DAY - 6


def _decisions(market: Market, disputed: Meter) -> None:
    """Holds a disputed month, and merges one supplier into another before the invoices go out."""
    reason = "The supplier disputes the last month, and the meter is at the test laboratory."
    held = {"metering_point_id": disputed.id, "first_day": day_text(MONTH_START), "last_day": day_text(LAST_DAY)}
    market.late_rows["holds"].append(held | {"reason": reason})
    merger = {"party_id": SUPPLIERS[2].id, "successor_id": SUPPLIERS[1].id, "first_day": "2026-04-01"}
    market.late_rows["successions"].append(merger)
    market.examples["held"] = disputed.id, MONTH_START


def _estimate_replaced(market: Market, meter: Meter) -> Day:
    return _estimate(market, meter, _some_days(market), _ALL_CLOSED + market.random_int(0, 25))


def _estimate_replaced_in_time(market: Market, meter: Meter) -> Day:
    first_day = _some_days(market)[0]
    return _estimate(market, meter, (first_day, first_day + 1), first_day + 6)


def _after_the_cutoff(market: Market, meter: Meter) -> Day:
    return _estimate(market, meter, _some_days(market), parse_day("2026-04-14"))


def _move(market: Market, meter: Meter) -> Day:
    """Moves a new customer in, and corrects the old one's last days within six weeks."""
    first_day = MONTH_START + market.random_int(10, 20)
    _change_contract(market, meter, first_day, moves=True)
    return _estimate(market, meter, (first_day - 6, first_day + 3), first_day + 30)


def _past_six_weeks(market: Market, meter: Meter) -> Day:
    """Switches the supplier, and corrects the old one's last days too late for it."""
    first_day = MONTH_START + market.random_int(7, 12)
    _change_contract(market, meter, first_day)
    return _estimate(market, meter, (first_day - 6, first_day + 3), first_day + 50)


def _switch(market: Market, meter: Meter) -> Day:
    first_day = MONTH_START + market.random_int(1, 27)
    _change_contract(market, meter, first_day)
    return first_day


def _move_reported_late(market: Market, meter: Meter) -> Day:
    first_day = MONTH_START + market.random_int(3, 14)
    _change_contract(market, meter, first_day, moves=True, known_on=_ALL_CLOSED + 3)
    return first_day


def _wrongful_switch(market: Market, meter: Meter) -> Day:
    """Makes a switch and cancels it. The erring supplier keeps the balance, and a metering error comes on top."""
    first_day, undone_on = MONTH_START + 9, _ALL_CLOSED + 1
    wrong = _change_contract(market, meter, first_day)
    market.late_rows["contracts"].append(wrong | {"cancelled": True, "registered_at": instant_text(morning(undone_on))})
    kept = {"metering_point_id": meter.id, "supplier_id": wrong["supplier_id"], "last_day": day_text(undone_on)}
    market.late_rows["balance_suppliers"].append(kept | master_dates(first_day, undone_on))
    return _estimate(market, meter, (first_day + 2, first_day + 9), undone_on + 7)


def _missing(market: Market, meter: Meter) -> Day:
    day = _some_days(market)[0]
    _misreport(market, meter, (day, day), 0, None, MISSING)
    return day


def _uncertain(market: Market, meter: Meter) -> Day:
    day = _some_days(market)[0]
    _misreport(market, meter, (day, day + 1), 0.9, None, UNCERTAIN)
    return day


_TROUBLES: dict[Callable[[Market, Meter], Day], int] = {
    _estimate_replaced: 1,
    _past_six_weeks: 8,
    _wrongful_switch: 20,
    _move_reported_late: 5,
    _move: 2,
    _after_the_cutoff: 8,
    _estimate_replaced_in_time: 2,
    _switch: 2,
    _missing: 8,
    _uncertain: 8,
}
"""Each trouble returns a day that shows it, and strikes about one home in 40 × its number."""


def _some_days(market: Market) -> Span:
    first_day = MONTH_START + market.random_int(0, 15)
    return first_day, first_day + market.random_int(4, 12)


def _estimate(market: Market, meter: Meter, days: Span, corrected_on: Day) -> Day:
    """Reports some days as estimates, mostly too low as in a cold month, and returns the first of them."""
    _misreport(market, meter, days, market.rng.choice([0.5, 0.6, 0.7, 0.8, 1.2]), corrected_on, ESTIMATED)
    return days[0]


def _misreport(
    market: Market, meter: Meter, days: Span, factor: float, corrected_on: Day | None, quality: int = OK
) -> None:
    quarters = market.quarters(meter, days)
    meter.reported_wh[quarters] = np.rint(meter.true_wh[quarters] * factor)
    meter.quality[quarters] = quality
    if corrected_on is not None:
        market.corrections.append(Correction(meter, days, morning(corrected_on)))


def _change_contract(
    market: Market, meter: Meter, first_day: Day, moves: bool = False, known_on: Day | None = None
) -> Record:
    old = meter.contracts[-1]
    others = [supplier for supplier in SUPPLIERS if supplier.id != old["supplier_id"]]
    supplier = others[market.random_int(0, len(others) - 1)]
    return market.add_contract(meter, first_day, supplier, None if moves else old["customer_id"], known_on)
