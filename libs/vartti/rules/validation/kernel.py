"""The validation kernel: one neighbourhood's suspects, estimates, open balances and part of its area's losses."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import TEXT, Column, RowKind, Shape, union_of
from vartti.market.calendar import Day, Instant, day_at
from vartti.market.parameters import Parameters
from vartti.market.quality import ABSENT
from vartti.rules.arrays.arrow import Flags, columns_of, integers, real_quarters, table_of, to_lists
from vartti.rules.arrays.records import Records
from vartti.rules.history.layout import Layout, ids_where, of_points
from vartti.rules.history.master import in_precedence
from vartti.rules.history.prices import Prices
from vartti.rules.history.series import History
from vartti.rules.settlement.balances import FLOWS, flows_of
from vartti.rules.validation.checks import Suspect, suspects_among
from vartti.rules.validation.estimates import Estimate, estimates_among
from vartti.rules.validation.meters import MICRO, Meters, existing_points, meters_of
from vartti.rules.validation.shapes import AREA_DAYS, ESTIMATES, SUSPECTS

WINDOW_DAYS = 49
ANNUAL = RowKind("annual")
"""Each point's `annual_kwh`."""
_PARTS = (SUSPECTS, ESTIMATES, FLOWS, AREA_DAYS)
VALIDATED = Shape(
    "validated",
    "The rows of all four.",
    (Column("dataset", TEXT, ""), *union_of(*_PARTS)),
)
_LARGEST_FACTOR = 999_999


@dataclass(frozen=True)
class ValidationKernel:
    parameters: Parameters
    load_numbers: Mapping[int, int]
    at: Instant
    days: Sequence[Day]
    weekdays: Sequence[int]
    """Of each day, from Monday's 0. Holidays count as Sundays."""
    prices: Prices

    def __call__(self, versions: pa.Table, records: Records) -> pa.Table:
        master = in_precedence(records.table, self.load_numbers)
        exchange = master.filter(of_points(master, ids_where(master, pc.field("kind") == "exchange")))
        history = History(versions, exchange, self.load_numbers, self.parameters)
        layout = existing_points(master, self.days, self.at)
        meters = meters_of(history.readings, layout, records[ANNUAL], self.days, self.at)
        is_open = np.array([self.parameters.close(day) > self.at for day in self.days])
        of_open_days = versions.filter(np.isin(integers(versions["day"]), meters.days[is_open]))
        parts = [
            (FLOWS, flows_of(of_open_days, master, self.load_numbers, self.parameters, lambda _: self.at)),
            (AREA_DAYS, pa.Table.from_pylist(list(self._area_days(history, layout, meters)), AREA_DAYS.arrow_schema)),
        ]
        with np.errstate(all="ignore"):  # what is not known is NaN
            for kind in sorted(set(meters.kind)):
                parts += self._judged(meters.only(meters.kind == kind), is_open)
        return pa.concat_tables(
            table_of(VALIDATED.arrow_schema, {"dataset": [shape.name] * len(rows), **columns_of(rows)})
            for shape, rows in parts
        )

    def _judged(self, meters: Meters, is_open: Flags) -> list[tuple[Shape, pa.Table]]:
        # No odd meter may stop a night.
        suspects = [
            suspect for suspect in suspects_among(meters) if np.isfinite([suspect.score, suspect.kwh_at_risk]).all()
        ]
        is_dead = np.zeros(meters.tenancy.shape, bool)
        for suspect in suspects:
            is_dead[suspect.point, suspect.first : suspect.last + 1] |= suspect.check in ("zeros", "stuck", "spike")
        estimates = list(estimates_among(meters, np.array(self.weekdays), is_open, is_dead))
        rows = [self._suspect_row(meters, suspect) for suspect in suspects]
        return [(SUSPECTS, pa.Table.from_pylist(rows, SUSPECTS.arrow_schema)), *_estimate_rows(meters, estimates)]

    def _suspect_row(self, meters: Meters, suspect: Suspect) -> dict[str, Any]:
        days = self.days[suspect.first : suspect.last + 1]
        closes_at = next(
            (at for at in map(self.parameters.close, days) if at > self.at), self.parameters.close(days[-1])
        )
        priced = (prices[known] for prices, known in map(self.prices.on, (days, self.days)) if known.any())
        cents_mwh = next(priced, None)
        return {
            "metering_point_id": meters.point_ids[suspect.point],
            "check": suspect.check,
            "first_day": days[0],
            "last_day": days[-1],
            "score": _rounded(suspect.score, 2),
            "factor": None if suspect.factor is None else _rounded(min(suspect.factor, _LARGEST_FACTOR), 3),
            "kwh_at_risk": (at_risk := _rounded(suspect.kwh_at_risk, 1)),
            "eur_at_risk": None
            if cents_mwh is None
            else round(abs(at_risk * int(cents_mwh.sum()) / (len(cents_mwh) * 100_000)), 2),
            "closes_at": closes_at,
            "days_left": max(day_at(closes_at) - day_at(self.at), 0),
            "message": suspect.message,
        }

    def _area_days(self, history: History, layout: Layout, meters: Meters) -> Iterator[dict[str, Any]]:
        """Sums the meters' own readings. Netting and sharing only move energy within an area."""
        sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((5, len(self.days))))

        def add(area: str, kwh: np.ndarray, inward: bool, exchange: bool) -> None:
            sums[area][:3] += np.outer([inward, exchange, 1 if inward else -1], kwh)

        is_expected = meters.tenancy > 0
        is_absent = is_expected & (meters.quality.max(axis=2) == ABSENT)
        places = layout.points.rows.select(["grid_area_id", "kind", "from_grid_area_id"])
        alike = places.append_column("row", pa.array(np.arange(len(places)))).group_by(places.column_names)
        for area, kind, out_of, rows in map(dict.values, alike.aggregate([("row", "list")]).to_pylist()):
            holds = np.isin(layout.points.row, rows)
            kwh = (meters.total_kwh * holds).sum(axis=0)
            sums[area][3:] += [(flags & holds).sum(axis=0) for flags in (is_expected, is_absent)]
            add(area, kwh, kind != "consumption", kind == "exchange")
            if kind == "exchange" and out_of:
                add(out_of, kwh, False, True)
        for (into, out_of), readings in history.other_directions.items():
            keys = list(readings.versions_of)
            totals = readings.as_of([(*key, self.at) for key in keys]).micro_kwh.sum(axis=1) / MICRO
            kwh = np.bincount([day - self.days[0] for _, day in keys], totals, len(self.days))
            add(into, kwh, True, True)
            add(out_of, kwh, False, True)
        for area, of_area in sums.items():
            for day, values in zip(self.days, of_area.T.tolist(), strict=True):
                if any(values):
                    figures = *(_rounded(kwh, 3) for kwh in values[:3]), *map(int, values[3:])
                    yield dict(zip(AREA_DAYS.names, (area, day, *figures), strict=True))


def _estimate_rows(meters: Meters, estimates: Sequence[Estimate]) -> list[tuple[Shape, pa.Table]]:
    if not estimates:
        return []
    points, places, methods, micro_kwh, lacking = map(np.array, zip(*estimates, strict=True))
    days = meters.days[places]
    columns = {
        "metering_point_id": meters.point_ids[points].tolist(),
        "day": days.tolist(),
        "method": methods.tolist(),
        "micro_kwh": to_lists(micro_kwh, real_quarters(days), empty=~lacking),
    }
    return [(ESTIMATES, table_of(ESTIMATES.arrow_schema, columns))]


def _rounded(value: float, places: int) -> Decimal:
    return Decimal(f"{value:.{places}f}")
