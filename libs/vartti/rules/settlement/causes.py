"""Tells from the data why a point's day is posted. A cause explains an amount, and never changes it."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa

from vartti.market.calendar import Day, Instant
from vartti.market.money import rounded
from vartti.market.quality import ESTIMATED, MISSING
from vartti.rules.arrays.arrow import Flags, Ints
from vartti.rules.history.readings import Series
from vartti.rules.history.series import History

CAUSES = {
    "constant_factor": "a constant factor: the meter read × {read} throughout",
    "estimates_replaced": "estimates replaced",
    "missing_filled": "missing values filled",
    "values_removed": "values marked missing",
    "meter_at_zero": "a meter at zero",
    "values_changed": "values changed",
    "community_plant": "a community's plant was corrected",
    "other_meter": "a meter that it is netted or shares with was corrected",
    "rearranged": "its netting or its community changed",
    "wrong_supplier": "the wrong supplier",
    "wrong_area": "the wrong grid area, or kind of point",
    "replaced_price": "a replaced price",
    "revised": "an earlier posting revised",
    "reversed": "an earlier posting taken back",
}
"""Each `cause_kind`, in words."""
CORRECTED_BY = ", and is corrected × {factor}"
"""What follows a constant factor, where there is room."""


def cause_text(cause_kind: str, factor: Decimal | None, in_full: bool = False) -> str:
    if cause_kind != "constant_factor" or factor is None:
        return CAUSES[cause_kind]
    text = CAUSES[cause_kind] + CORRECTED_BY * in_full
    return text.format(read=rounded(1 / Fraction(factor), 3), factor=rounded(factor, 3))


_LEAST_QUARTERS = 4
"""Fewer values than an hour's have a factor by chance."""
_FACTOR_LEAVES = 0.05
"""The share of a day's change that a constant factor may leave unexplained, since meters round."""


def of_meter(old: Series, new: Series) -> tuple[list[str | None], list[int | None]]:
    """Names what happened to each day of a meter, if its energy changed. Gives constant factors too, in millionths."""
    moved = np.abs(new.micro_kwh - old.micro_kwh)
    size, old_sum, new_sum = (matrix.sum(axis=1) for matrix in (moved, old.micro_kwh, new.micro_kwh))

    def mostly(quarters: Flags) -> Flags:
        return 2 * (moved * quarters).sum(axis=1) > size

    factor = new_sum / np.maximum(old_sum, 1)
    left = np.abs(new.micro_kwh - old.micro_kwh * factor[:, None]).sum(axis=1)
    scaled = (left <= _FACTOR_LEAVES * size) & (np.count_nonzero(moved, axis=1) >= _LEAST_QUARTERS)
    tests = {
        "": size == 0,
        "missing_filled": mostly(old.quality <= MISSING),
        "values_removed": mostly(new.quality <= MISSING),
        "estimates_replaced": mostly(old.quality <= ESTIMATED),
        "meter_at_zero": mostly(old.micro_kwh == 0),
        "constant_factor": scaled & (factor > 1e-5) & (factor < 1e5),
    }
    kinds: list[str] = np.select(list(tests.values()), list(tests), "values_changed").tolist()
    millionths = np.rint(factor * 10**6).tolist()
    return [kind or None for kind in kinds], [
        int(factor) if kind == "constant_factor" else None for kind, factor in zip(kinds, millionths, strict=True)
    ]


def of_site(history: History, point_id: str, day: Day, times: Sequence[Instant]) -> str:
    """Names what changed a series between two times, where the point's own meter did not."""
    site = history.sites[point_id]
    before, after = (history.arrangement(site, day, at) for at in times)
    if before != after:
        return "rearranged"
    plants = (plant for community in after.communities if community.active for plant in community.plants)
    corrected = any(len({history.readings.known(plant, day, at) for at in times}) > 1 for plant in plants)
    return "community_plant" if corrected else "other_meter"


def of_postings(of_debts: pa.ChunkedArray, owed: Ints, posted_before: Ints) -> list[str]:
    """Gives postings' causes. A posting that follows an earlier one is named for revising or reversing it."""
    tests = {
        "replaced_price": (owed == posted_before).all(axis=1),
        "reversed": ~owed.any(axis=1),
        "revised": posted_before.any(axis=1),
    }
    of_debt = np.array(of_debts.fill_null("values_changed").to_pylist(), object)
    kinds: list[str] = np.select(list(tests.values()), [np.array(kind, object) for kind in tests], of_debt).tolist()
    return kinds
