"""Parses and checks cells into a batch. Every format ends here, so that all get the same checks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import Refusal
from vartti.common.schema import INSTANT, Column
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import BAD_ROWS, Batch, ReadOptions
from vartti.ingest.readers.formats import portal
from vartti.ingest.readers.unsaid import Unsaid
from vartti.ingest.readers.values import doubled_hour, series_shape
from vartti.ingest.readers.values.cells import Cells, DistinctTexts
from vartti.ingest.readers.values.columns import Parsed, parse_column
from vartti.ingest.readers.values.headers import identifying_columns
from vartti.ingest.readers.values.ids_and_codes import Unreadable, shown
from vartti.ingest.readers.values.locale_hints import LocaleHints, locale_hints_of
from vartti.ingest.readers.values.price_conflicts import refuse_contradicted_hours
from vartti.ingest.readers.values.row_rules import Values, breaches
from vartti.ingest.readers.values.row_status import RowStatus, mask
from vartti.ingest.readers.values.times import DoubledTime
from vartti.ingest.readers.values.units import VALUE_COLUMNS
from vartti.market.calendar import HOUR, QUARTER
from vartti.market.datasets import DIRECTION, MEASUREMENTS, PRICES, Dataset

_SAMPLES, _SAMPLE_ROWS = 10, 500
_NO_VALUE = r"(?i)^\s*(-|n/a|no data|tietoja ei ole|ei tietoja|ingen data)\.?\s*$"
_NO_INTERVAL = (
    "The row stands for a whole day or month, as the rows around it show. Give hours or quarters alone, "
    "or a column resolution."
)
_PART_OF_A_SUM = "Some of the columns that are added up are empty, so the sum would fall short. Fill in all or none."


def check_cells(
    file: str,
    dataset: Dataset,
    cells: Cells,
    options: ReadOptions,
    hints: LocaleHints | None = None,
    first: bool = True,
) -> Batch:
    """Sorts rows into good, bad and skipped. If they are a file's `first`, a fault in all of them may refuse it."""
    hints = hints or locale_hints_of(cells.columns, dataset)
    if first and portal.is_all_after_sharing(cells.columns):
        raise Refusal(f"{file}: {portal.SHARED_ALREADY}")
    status, unsaid = RowStatus(cells), Unsaid(file, dataset, cells, options)
    portal.check_rows(cells.columns, status)
    values: Values = {}
    fault_types: set[type[Unreadable]] = set()
    absent = DistinctTexts(pa.array([""]), np.zeros(len(cells.lines), np.int32))
    for column in dataset.columns:
        distinct = cells.columns.get(column.name, absent)
        if column.name == VALUE_COLUMNS.get(dataset.name) and unsaid.said.values:
            values[column.name] = _sum_of_columns(column, cells, options, hints, status, unsaid)
            continue
        own_options = unsaid.options_for_starts() if column.name == "start" else options
        parsed = parse_column(column, distinct, own_options, hints)
        if first and parsed.lacks_only_a_zone:
            unsaid.wanted["--timezone Europe/Helsinki"] = f"the time zone of its {column.name}"
            parsed = parse_column(column, distinct, replace(options, timezone="Europe/Helsinki"), hints)
        values[column.name], index = parsed.values.take(distinct.index), distinct.index
        if column.name == "start" and any(isinstance(fault, DoubledTime) for fault in parsed.faults.values()):
            values["start"], index = _fill_doubled(values["start"], index, parsed, cells)
        if column.name == "resolution" and distinct is absent:
            values["resolution"] = unsaid.resolutions(values["start"], _series_of(cells, "metering_point_id"))
        fault_types.update(_reject_unreadable(column, distinct, parsed, index, status))
        status.warnings += parsed.warnings
    has_a_shape = unsaid.said.is_plain_series and cells.all_in_a_row
    if has_a_shape and dataset is MEASUREMENTS:
        unsaid.refuse_a_register(values["start"], values["kwh"])
    unsaid.refuse_if_wanting()
    if has_a_shape:
        status.reject(series_shape.whole_days(values["start"]), _NO_INTERVAL)
    if unsaid.are_ends:
        lengths = pc.if_else(pc.equal(values["resolution"], "PT1H"), HOUR, QUARTER)
        values["start"] = pc.subtract(values["start"], lengths.cast(pa.duration("us")))
    status.warnings += unsaid.warnings
    if dataset is MEASUREMENTS and values["quality"].null_count:
        values["quality"] = pc.coalesce(values["quality"], pc.if_else(values["kwh"].is_valid(), "ok", "missing"))
    lacked = [] if dataset is MEASUREMENTS else [name for name in dataset.names if name not in cells.columns]
    lacked = [name for name in lacked if name not in ("registered_at", "cancelled")]
    _check_rows(dataset, values, hints, status, unsaid, lacked)
    if dataset is MEASUREMENTS and (missing := mask(pc.equal(values["quality"], "missing"))).any():
        with_energy = missing & mask(pc.greater(values["kwh"], 0))
        status.warn(with_energy, "Some values have energy, but their quality is missing. They count as 0 kWh.")
    if options.point and "metering_point_id" in values:
        others = pc.not_equal(values["metering_point_id"], options.point)
        status.warn(others, "Rows that have a metering point id of their own keep it: --point only fills in.")

    good, bad = status.good, np.flatnonzero(status.bad)
    rows = pa.table({**values, "line": pa.array(cells.lines, pa.int64())})
    rows = rows if good.all() else rows.filter(good)
    if dataset is PRICES:
        refuse_contradicted_hours(file, rows)
    return Batch(
        file,
        dataset,
        rows,
        pa.table([cells.lines[bad], status.reasons(), _originals(cells, bad)], schema=BAD_ROWS),
        status.warnings,
        status.skipped,
        fault_types,
        lambda lines: _originals(cells, np.searchsorted(cells.lines, np.asarray(lines, np.int64))),
        lacked,
        unsaid.said.kind,
    )


def give_up_if_all_bad(rows: int, check_rows: Callable[[int, int], Batch]) -> None:
    """Refuses a large file whose every sample is bad. `check_rows` reads so many rows from a given one on."""
    if rows <= limits.SAMPLED_FROM_ROWS:
        return
    bad = []
    for start in np.linspace(0, rows - _SAMPLE_ROWS, _SAMPLES, dtype=int).tolist():
        sample = check_rows(start, _SAMPLE_ROWS)
        if 100 * (len(sample.rows) + sample.skipped) > len(sample.bad):
            return
        bad += sample.bad.to_pylist()
    if bad:
        raise Refusal(
            f"{sample.file} was given up, since {len(bad):,} rows from all over it are bad. The first is on line "
            f"{bad[0]['line']}: {bad[0]['reason']} The row is: {shown(bad[0]['row'])}"
        )


def for_a_sample(options: ReadOptions) -> ReadOptions:
    """Supplies a resolution that fits any row, since a sample's spacing need not show the file's."""
    return replace(options, resolution=options.resolution or "PT15M")


def _sum_of_columns(
    column: Column, cells: Cells, options: ReadOptions, hints: LocaleHints, status: RowStatus, unsaid: Unsaid
) -> pa.Array:
    """Reads the energies or prices, each column in its own unit.

    Columns may take turns, as a day's and a night's do. If they ever stand together, a row needs all or none of them.
    """
    total, filled = None, np.zeros(len(cells.lines), np.int64)
    for name in unsaid.said.values:
        distinct = cells.columns[name]
        if unsaid.said.is_plain_series:
            distinct = replace(distinct, spellings=pc.replace_substring_regex(distinct.spellings, _NO_VALUE, ""))
        parsed = parse_column(column, distinct, options, hints, unsaid.unit(name))
        _reject_unreadable(column, distinct, parsed, distinct.index, status)
        part = parsed.values.take(distinct.index)
        total = part if total is None else pc.coalesce(pc.add(total, part).cast(part.type), total, part)
        filled += mask(part.is_valid())
    if filled.max(initial=0) > 1:
        status.reject((filled > 0) & (filled < len(unsaid.said.values)), _PART_OF_A_SUM)
    return total


def _reject_unreadable(
    column: Column, distinct: DistinctTexts, parsed: Parsed, index: np.ndarray, status: RowStatus
) -> set[type[Unreadable]]:
    """Marks as bad the rows whose spelling could not be parsed, and gives the kinds of their faults."""
    reasons = {at: f"{column.name} {shown(distinct.spellings[at].as_py())} {why}" for at, why in parsed.faults.items()}
    return {type(parsed.faults[at]) for at in status.reject_spellings(index, reasons)} if reasons else set()


def _series_of(cells: Cells, *names: str) -> np.ndarray:
    """Numbers the rows so that those which agree in these columns get the same number."""
    series = np.zeros(len(cells.lines), np.int64)
    for distinct in filter(None, map(cells.columns.get, names)):
        series = series * len(distinct.spellings) + distinct.index
    return series


def _fill_doubled(starts: pa.Array, index: np.ndarray, parsed: Parsed, cells: Cells) -> tuple[pa.Array, np.ndarray]:
    """Returns the starts with the doubled hour filled in, and an index in which those rows have no fault."""
    faults = {at: fault for at, fault in parsed.faults.items() if isinstance(fault, DoubledTime)}
    doubled = {row: faults[index[row]] for row in np.flatnonzero(np.isin(index, list(faults))).tolist()}
    series = _series_of(cells, "metering_point_id", "registered_at", "product_type", "reading_type", *DIRECTION)
    instants, index = pc.fill_null(starts.cast(pa.int64()), 0).to_numpy().copy(), index.copy()
    resolved = doubled_hour.resolve(instants, doubled, series)
    instants[list(resolved)] = list(resolved.values())
    index[list(resolved)] = len(parsed.values)
    return pa.array(instants, INSTANT.arrow, mask=instants == 0), index


def _check_rows(
    dataset: Dataset, values: Values, hints: LocaleHints, status: RowStatus, unsaid: Unsaid, absent: list[str]
) -> None:
    uncancelled = ~mask(values["cancelled"]) if "cancelled" in values else np.True_
    for column in dataset.columns:
        if not column.optional and values[column.name].null_count:
            empty = mask(values[column.name].is_null())
            flags = f", or add {unsaid.flags('--point ID')}" if column.name == "metering_point_id" else ""
            required = np.True_ if column.name in identifying_columns(dataset) else uncancelled
            status.reject(empty & required, f"{column.name} is empty. Fill it in{flags}.")
    if "registered_at" in values:
        odd = values["registered_at"].is_null() if hints.registered else values["registered_at"].is_valid()
        remedy = "Fill it in on every row, or on none."
        status.reject(odd, f"registered_at is empty on some rows and not on others. {remedy}")
    for rows, reason in breaches(dataset, values, absent):
        status.reject(mask(rows) & uncancelled, reason)


def _originals(cells: Cells, positions: np.ndarray) -> list[str]:
    return [text[: limits.KEPT_CHARACTERS] for text in cells.originals(positions)]
