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
    """Yields `causes` for the days that differ from their bill, and `errors` for those that differ from their notice.

    A day that has had no notice is held against its bill.
    """
    found = [day for day in days if day.key in context.told or (day.new.micro_kwh != day.billed.micro_kwh).any()]
    if not found:
        return
    kinds, _ = causes.of_meter(_stacked([day.billed for day in found]), _stacked([day.new for day in found]))
    for day, of_meter in zip(found, kinds, strict=True):
        (point_id, number), (new,), (billed,) = day.key, day.new.micro_kwh, day.billed.micro_kwh
        is_anothers = point_id in context.now.sites and day.has_the_same_readings()
        of_site = causes.of_site(context.now, point_id, number, day.times) if is_anothers else None
        if of_meter:
            since_billed = {"delta_micro_kwh": int((new - billed).sum()), "cause_kind": of_site or of_meter}
            yield CorrectionRow.CAUSES.row(since_billed, metering_point_id=point_id, day=number)
        if (change := new - context.told.get(day.key, billed)).any() and context.run.is_for(day.row["sender_id"]):
            kind = of_site or (None if day.key in context.told else of_meter)  # a notice keeps no qualities
            energy = {"micro_kwh": new.copy(), "delta_micro_kwh": int(change.sum())}
            yield CorrectionRow.ERRORS.row(day.row, **energy, cause_kind=kind or _NO_KNOWN_CAUSE)


def main_cause(days: Iterable[Row]) -> str | None:
    """Names the cause that moved the most energy, among some rows of `errors` or `causes`."""
    moved: Counter[str] = Counter()
    for day in days:
        moved[day["cause_kind"]] += abs(day["delta_micro_kwh"])
    return max(sorted(moved), key=moved.__getitem__, default=None)


def _stacked(days: Sequence[PendingSeries]) -> Series:
    return Series(np.concatenate([day.micro_kwh for day in days]), np.concatenate([day.quality for day in days]))
