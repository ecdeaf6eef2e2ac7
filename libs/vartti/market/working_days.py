"""Finnish working days: not Saturdays, Sundays, public holidays, Midsummer Eve or Christmas Eve."""

from collections.abc import Container, Iterator
from functools import cache
from itertools import count

from vartti.market.calendar import Day, to_date


def is_holiday(day: Day) -> bool:
    return to_date(day) in _holidays()


def working_days_from(first: Day) -> Iterator[Day]:
    return (day for day in count(first) if to_date(day).weekday() < 5 and not is_holiday(day))


@cache
def _holidays() -> Container[object]:
    import holidays  # slow to import, and it lists the two eves as the rules want

    return holidays.country_holidays("FI")
