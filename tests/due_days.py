"""When a document falls due. A test that publishes today cannot write the day out."""

from datetime import timedelta
from itertools import count

import holidays


def due_day(invoice_day, payment_days):
    days, closed = (invoice_day + timedelta(days) for days in count(payment_days)), holidays.country_holidays("FI")
    return next(day for day in days if day.weekday() < 5 and day not in closed)
