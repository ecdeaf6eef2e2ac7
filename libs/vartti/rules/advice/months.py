"""Counting in calendar months."""

from vartti.market.calendar import HOUR, Day, Span, days_of_month, midnight, month_of, to_date


def month_after(month: str, months: int) -> str:
    year, index = divmod(int(month[:4]) * 12 + int(month[5:]) - 1 + months, 12)
    return f"{year:04}-{index + 1:02}"


def months_of(span: Span) -> list[str]:
    first, last = (to_date(day) for day in span)
    count = (last.year - first.year) * 12 + last.month - first.month + 1
    return [month_after(month_of(span[0]), step) for step in range(count)]


def months_on(day: Day, months: int) -> Day:
    """Gives the same date some months later, or that month's last day if it has no such date."""
    first, last = days_of_month(month_after(month_of(day), months))
    return min(first + to_date(day).day - 1, last)


def hours_in(span: Span) -> int:
    return (midnight(span[1] + 1) - midnight(span[0])) // HOUR
