"""Spot prices by quarter, and the exact worth of energy at them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.market.calendar import MAX_QUARTERS, QUARTER, Day, Span, day_at, midnight, stretches
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import Flags, Ints, decimal_units, integers, ranges, real_quarters

_INT64_LIMIT = 2**63


@dataclass(frozen=True)
class Prices:
    """Cents per MWh for an unbroken run of whole hours. Ten years take 3 MB, so they travel with the kernel."""

    first_quarter: int
    """Counted from 1970-01-01T00:00Z."""
    cents_mwh: Ints
    known: Flags

    @classmethod
    def of(cls, rows: pa.Table) -> "Prices":
        """Builds the prices from rows with their `load`.

        The later load wins, and within a load a quarter beats an hour.
        """
        if not len(rows):
            return cls(0, np.zeros(4, np.int64), np.zeros(4, bool))
        lengths = np.where(np.asarray(pc.equal(rows["resolution"], "PT1H")), 4, 1)
        order = np.lexsort((-lengths, integers(rows["load"])))
        quarters = ranges(integers(rows["start"])[order] // QUARTER, lengths[order])
        first = int(quarters.min()) // 4 * 4
        winner = np.full((int(quarters.max()) // 4 + 1) * 4 - first, -1)
        np.maximum.at(winner, quarters - first, np.arange(len(quarters)))
        cents = np.repeat(decimal_units(rows["eur_per_mwh"])[order], lengths[order])
        return cls(first, np.where(winner >= 0, cents[winner], 0), winner >= 0)

    def hourly_means(self) -> "Prices":
        """Prices each quarter at the rounded mean of its clock hour, which needs all four."""
        sums = self.cents_mwh.reshape(-1, 4).sum(axis=1)
        known = self.known.reshape(-1, 4).all(axis=1)
        means = np.sign(sums) * ((np.abs(sums) + 2) // 4)
        return Prices(self.first_quarter, np.repeat(means * known, 4), np.repeat(known, 4))

    def on(self, days: Sequence[Day] | Ints) -> tuple[Ints, Flags]:
        """Gives a row of 100 quarters for each day: the prices, 0 where there is none, and which are known."""
        distinct, row = np.unique(np.asarray(days, np.int64), return_inverse=True)
        starts = np.array([midnight(int(day)) // QUARTER for day in distinct], np.int64)
        position = starts[:, None] + np.arange(MAX_QUARTERS) - self.first_quarter
        inside = (position >= 0) & (position < len(self.known)) & real_quarters(distinct)
        position = np.where(inside, position, 0)
        known = inside & self.known[position]
        return (self.cents_mwh[position] * known)[row], known[row]

    def on_basis(self, parameters: Parameters, days: Sequence[Day]) -> tuple[Ints, Flags]:
        """Gives the prices of corrections between the parties, as `on` does, by each day's `price_basis`.

        The guideline (5.5) asks for the hour's price and forbids averages, but the market now has only quarters'
        prices. The default, the published price of the quarter, is Vartti's choice (docs/rules.md).
        """
        cents_mwh, known = self.on(days)
        if "hourly_mean" in parameters.price_basis.values:
            hourly = np.array([parameters.price_basis.on(day) == "hourly_mean" for day in days], bool)
            cents_mwh[hourly], known[hourly] = self.hourly_means().on(np.array(days, np.int64)[hourly])
        return cents_mwh, known

    def days(self) -> range:
        return range(day_at(self.first_quarter * QUARTER), day_at((self.first_quarter + len(self.known)) * QUARTER) + 1)

    def days_changed_in(self, later: "Prices") -> list[Span]:
        """Finds the days on which a known price has been replaced or taken away."""
        days = np.array(self.days())
        (old, was_known), (new, is_known) = self.on(days), later.on(days)
        return stretches(days[(was_known & ((old != new) | ~is_known)).any(axis=1)].tolist())


def row_products(left: Ints, right: Ints) -> list[int]:
    """Sums left × right for each row, exactly: in 64 bits where a bound proves that safe, else in Python's integers."""
    if not len(left):
        return []
    sums: list[int] = np.einsum("ij,ij->i", left, right).tolist()
    room = _INT64_LIMIT // left.shape[1] // (int(np.abs(right).max()) + 1)
    for row in np.flatnonzero(np.abs(left).max(axis=1) >= room):
        sums[row] = int(np.dot(left[row].astype(object), right[row].astype(object)))
    return sums
