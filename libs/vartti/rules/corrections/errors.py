"""The changed days that a customer has not yet been told of, each with why it changed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vartti.common.schema import Row
from vartti.market.calendar import Instant
from vartti.rules.billing.series_batch import PendingSeries
from vartti.rules.corrections.month_context import MonthContext
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.rules.history.readings import Series
from vartti.rules.settlement import causes

_NO_KNOWN_CAUSE = "values_changed"


class ChangedDay(NamedTuple):
    """A day on which the customer may have something to be told."""

    row: Row
    new: PendingSeries
    billed: PendingSeries
    times: tuple[Instant, Instant]
    """Those that the billed series and the new are as of."""

    @property
    def key(self) -> tuple[str, int]:
        return self.row["metering_point_id"], self.row["day"]

    def has_the_same_readings(self) -> bool:
        billed, new = (
            series.history.readings.registered_at[slice(*series.history.readings.known(*self.key, at))]
            for series, at in zip((self.billed, self.new), self.times, strict=True)
        )
        return billed == new


def errors(days: Sequence[ChangedDay], context: MonthContext) -> Iterator[Row]:
    """Yields the days that differ from their last notice or, with none, from their bill."""
    changes = ((day, day.new.micro_kwh[0] - context.told.get(day.key, day.billed.micro_kwh[0])) for day in days)
    found = [(day, change) for day, change in changes if change.any() and context.run.is_for(day.row["sender_id"])]
    if not found:
        return
    kinds, _ = causes.of_meter(_stacked([day.billed for day, _ in found]), _stacked([day.new for day, _ in found]))
    for (day, change), kind in zip(found, kinds, strict=True):
        if day.key in context.told:  # a notice keeps no qualities
            kind = None
        elif day.key[0] in context.now.sites and day.has_the_same_readings():
            kind = causes.of_site(context.now, *day.key, day.times)
        energy = {"micro_kwh": day.new.micro_kwh[0].copy(), "delta_micro_kwh": int(change.sum())}
        yield CorrectionRow.ERRORS.row(day.row, **energy, cause_kind=kind or _NO_KNOWN_CAUSE)


def main_cause(days: Iterable[Row]) -> str | None:
    """Names the cause that moved the most energy, among some rows of `errors`."""
    moved: Counter[str] = Counter()
    for day in days:
        moved[day["cause_kind"]] += abs(day["delta_micro_kwh"])
    return max(sorted(moved), key=moved.__getitem__, default=None)


def _stacked(days: Sequence[PendingSeries]) -> Series:
    return Series(np.concatenate([day.micro_kwh for day in days]), np.concatenate([day.quality for day in days]))
