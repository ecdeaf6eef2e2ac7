"""Finds open days on which a grid area's losses leave their usual range."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from vartti.market.calendar import Day
from vartti.rules.validation.statistics import median, spread

CHECK = "unusual_losses"
_FEWEST_DAYS = 14
_SIGMAS, _LEAST_MARGIN = 5, 0.02


def unusual_losses(area_days: Iterable[Mapping[str, Any]], first_open: Day) -> Iterator[dict[str, Any]]:
    """Compares each open day's share of the inflow with the closed days', in the areas that have exchange."""
    for area, of_area in groupby(sorted(area_days, key=itemgetter("grid_area_id", "day")), itemgetter("grid_area_id")):
        rows = [row for row in of_area if row["exchange_kwh"] and row["inflow_kwh"]]
        shares = {row["day"]: float(row["loss_kwh"] / row["inflow_kwh"]) for row in rows}
        closed = np.array([share for day, share in shares.items() if day < first_open])
        if len(closed) < _FEWEST_DAYS:
            continue
        usual = float(median(closed, 0))
        margin = max(_SIGMAS * float(spread(closed - usual, 0)), _LEAST_MARGIN)
        if odd := {day: share for day, share in shares.items() if day >= first_open and abs(share - usual) > margin}:
            worst = max(odd.values(), key=lambda share: abs(share - usual))
            yield {
                "check": CHECK,
                "severity": "warning",
                "subject_id": area,
                "first_day": min(odd),
                "last_day": max(odd),
                "message": f"The area's losses reach {worst:.1%} of its inflow, and are usually "
                f"{usual - margin:.1%} to {usual + margin:.1%}. Look at its exchange points, suspects and gaps.",
            }
