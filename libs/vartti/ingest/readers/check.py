"""Cells to a batch. Every format ends here, so that all get the same checks."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import Refusal
from vartti.common.schema import INSTANT, Column
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import BAD_ROWS, Batch, ReadOptions
from vartti.ingest.readers.formats import portal
from vartti.ingest.readers.values import doubled_hour
from vartti.ingest.readers.values.cells import Cells, DistinctTexts
from vartti.ingest.readers.values.columns import Parsed, parse_column
from vartti.ingest.readers.values.headers import identifying
from vartti.ingest.readers.values.ids_and_codes import shown
from vartti.ingest.readers.values.locale_hints import LocaleHints, locale_hints_of
from vartti.ingest.readers.values.row_rules import Values, breaches
from vartti.ingest.readers.values.row_status import RowStatus, mask
from vartti.ingest.readers.values.times import Doubled, Zoneless
from vartti.market.datasets import MEASUREMENTS, Dataset


def check(
    file: str,
    dataset: Dataset,
    cells: Cells,
    options: ReadOptions,
    habits: LocaleHints | None = None,
    whole: bool = True,
) -> Batch:
    """If the cells speak for their `whole` file, some faults that all of them have refuse it."""
    habits = habits or locale_hints_of(cells.columns, dataset)
    if whole and portal.all_shared_already(cells.columns):
        raise Refusal(f"{file}: {portal.SHARED_ALREADY}")
    verdicts = RowStatus(cells)
    portal.judge(cells.columns, verdicts)
    absent = DistinctTexts(pa.array([""]), np.zeros(len(cells.lines), np.int32))
    values: Values = {}
    for column in dataset.columns:
        spelled = cells.columns.get(column.name, absent)
        parsed = parse_column(column, spelled, options, habits)
        if whole:
            _refuse_zoneless(file, column, spelled, parsed)
        values[column.name], index = parsed.values.take(spelled.index), spelled.index
        if column.name == "start" and any(isinstance(fault, Doubled) for fault in parsed.faults.values()):
            values["start"], index = _by_row_order(values["start"], index, parsed, cells)
        reasons = {at: _reason(column, spelled, at, fault) for at, fault in parsed.faults.items()}
        verdicts.reject_spellings(index, reasons)
    if dataset is MEASUREMENTS:
        values["quality"] = _quality(values)
    _judge(dataset, values, habits, verdicts)
    if dataset is MEASUREMENTS and (missing := mask(pc.equal(values["quality"], "missing"))).any():
        with_energy = missing & mask(pc.greater(values["kwh"], 0))
        verdicts.warn(with_energy, "Some values have energy, but their quality is missing. They count as 0 kWh.")
    if options.point and "metering_point_id" in values:
        others = pc.not_equal(values["metering_point_id"], options.point)
        verdicts.warn(others, "Rows that have a metering point id of their own keep it: --point only fills in.")
    return _batch(file, dataset, cells, values, verdicts)


def _reason(column: Column, spelled: DistinctTexts, at: int, fault: Exception) -> str:
    return f"{column.name} {shown(spelled.spellings[at].as_py())} {fault}"


def _refuse_zoneless(file: str, column: Column, spelled: DistinctTexts, parsed: Parsed) -> None:
    if parsed.values.null_count == len(parsed.values):
        for at, fault in parsed.faults.items():
            if isinstance(fault, Zoneless):
                raise Refusal(f"{file}: {_reason(column, spelled, at, fault)}")


def _by_row_order(starts: pa.Array, index: np.ndarray, parsed: Parsed, cells: Cells) -> tuple[pa.Array, np.ndarray]:
    """The starts with the doubled hour filled in, and an index in which those rows no longer have a fault."""
    faults = {at: fault for at, fault in parsed.faults.items() if isinstance(fault, Doubled)}
    doubled = {row: faults[index[row]] for row in np.flatnonzero(np.isin(index, list(faults))).tolist()}
    series = np.zeros(len(index), np.int64)
    for name in ("metering_point_id", "registered_at", "product_type", "reading_type"):
        if spelled := cells.columns.get(name):
            series = series * len(spelled.spellings) + spelled.index
    instants, index = pc.fill_null(starts.cast(pa.int64()), 0).to_numpy().copy(), index.copy()
    resolved = doubled_hour.resolve(instants, doubled, series)
    instants[list(resolved)] = list(resolved.values())
    index[list(resolved)] = len(parsed.values)
    return pa.array(instants, INSTANT.arrow, mask=instants == 0), index


def _quality(values: Values) -> pa.Array:
    if not values["quality"].null_count:
        return values["quality"]
    return pc.coalesce(values["quality"], pc.if_else(values["kwh"].is_valid(), "ok", "missing"))


def _judge(dataset: Dataset, values: Values, habits: LocaleHints, verdicts: RowStatus) -> None:
    standing = ~mask(values["cancelled"]) if "cancelled" in values else np.True_
    for column in dataset.columns:
        if not column.optional and values[column.name].null_count:
            empty = mask(values[column.name].is_null())
            remedy = "Fill it in, or give the id with --point." if column.name == "metering_point_id" else "Fill it in."
            verdicts.reject(
                empty if column.name in identifying(dataset) else empty & standing, f"{column.name} is empty. {remedy}"
            )
    if "registered_at" in values:
        verdicts.reject(
            values["registered_at"].is_null() if habits.registered else values["registered_at"].is_valid(),
            "registered_at is empty on some rows and not on others. Fill it in on every row, or on none.",
        )
    for rows, reason in breaches(dataset, values):
        verdicts.reject(mask(rows) & standing, reason)


def _batch(file: str, dataset: Dataset, cells: Cells, values: Values, verdicts: RowStatus) -> Batch:
    good, bad = verdicts.good, np.flatnonzero(verdicts.bad)
    rows = pa.table({**values, "line": pa.array(cells.lines, pa.int64())})
    return Batch(
        file,
        dataset,
        rows if good.all() else rows.filter(good),
        pa.table([cells.lines[bad], verdicts.reasons(), _originals(cells, bad)], schema=BAD_ROWS),
        verdicts.warnings,
        verdicts.skipped,
        partial(_originals_by_line, cells),
    )


def _originals(cells: Cells, positions: np.ndarray) -> list[str]:
    return [text[: limits.KEPT_CHARACTERS] for text in cells.originals(positions)]


def _originals_by_line(cells: Cells, lines: Sequence[int]) -> list[str]:
    return _originals(cells, np.searchsorted(cells.lines, np.asarray(lines, np.int64)))
