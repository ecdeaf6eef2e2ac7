"""Finds the grid areas that have not sent the values of a day which is due, and still open."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from vartti.market.calendar import Day, Span


def late_areas(area_days: Iterable[Mapping[str, Any]], last_read: Day, due: Span, most_pct: Decimal) -> dict[str, Day]:
    """Gives each such area's first late day. One that has sent nothing in all the days read is not waited for."""
    by_area: dict[str, dict[Day, Mapping[str, Any]]] = defaultdict(dict)
    for row in area_days:
        by_area[row["grid_area_id"]][row["day"]] = row

    def is_late(rows: Mapping[Day, Mapping[str, Any]], day: Day) -> bool:
        if (row := rows.get(min(day, last_read))) is None:
            return False
        absent = row["absent_points"] if day <= last_read else row["expected_points"]  # nobody has sent a later day
        return bool(100 * absent > most_pct * row["expected_points"])

    firsts = {
        area: next((day for day in range(due[0], due[1] + 1) if is_late(rows, day)), None)
        for area, rows in sorted(by_area.items())
        if any(row["absent_points"] < row["expected_points"] for row in rows.values())
    }
    return {area: day for area, day in firsts.items() if day is not None}
