"""Packs values into versions: an array of quarters for each point, day, resolution, registration and direction."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.market.calendar import QUARTER, day_at, midnight
from vartti.market.datasets import DIRECTION, MEASUREMENTS
from vartti.market.quality import ABSENT, MISSING, QUALITY_NAMES
from vartti.rules.arrays.arrow import Flags, Ints, Qualities, bytes_of, decimal_units, integers, ranges
from vartti.rules.arrays.packed import packed, unpacked

VERSION_KEY = ("day", "metering_point_id", "resolution_min", "registered_at", *DIRECTION)
CLASH = 9
"""In place of a quality, until the load's parts have been merged: two rows disagree about the quarter."""

_ZERO = ord("0")
_INSTANT = MEASUREMENTS["start"].type.arrow


class QuarterValues(NamedTuple):
    """The values of some versions, one array element for each quarter. `version` is a row number."""

    version: Ints
    quarter: Ints
    micro_kwh: Ints
    quality: Qualities

    def where(self, kept: Flags) -> "QuarterValues":
        return QuarterValues(self.version[kept], self.quarter[kept], self.micro_kwh[kept], self.quality[kept])


def days_at(instants: Ints) -> Ints:
    if not len(instants):
        return instants
    first, last = day_at(int(instants.min())), day_at(int(instants.max()))
    midnights = np.array([midnight(day) for day in range(first + 1, last + 1)], np.int64)
    return first + np.searchsorted(midnights, instants, side="right")


def for_each(days: Ints, function: Callable[[int], int]) -> Ints:
    """Maps days through a function, which is called once for each distinct day."""
    coded = pa.array(days).dictionary_encode()
    return np.array([function(day) for day in coded.dictionary.to_pylist()], np.int64)[np.asarray(coded.indices)]


def pack(values: pa.Table) -> pa.Table:
    """Packs rows of `measurements` into versions. Quarters on which they disagree are marked `CLASH`."""
    starts = integers(values["start"])
    days = days_at(starts)
    hourly = np.asarray(pc.equal(values["resolution"], "PT1H"))
    keys = values.select(["metering_point_id", "registered_at", *DIRECTION])
    keys = keys.append_column("day", pa.array(days.astype(np.int32), pa.date32()))
    keys = keys.append_column("resolution_min", pa.array(np.where(hourly, 60, 15), pa.int32()))
    quality = np.asarray(pc.index_in(values["quality"], pa.array(QUALITY_NAMES))).astype(np.uint8)
    micro_kwh = decimal_units(values["kwh"]) * (np.asarray(values["kwh"].is_valid()) & (quality != MISSING))
    version, versions = _grouped(keys)
    quarters = QuarterValues(version, (starts - for_each(days, midnight)) // QUARTER, micro_kwh, quality)
    return _with_arrays(versions, _split_hours(quarters, hourly) if hourly.any() else quarters)


def merge(parts: pa.Table, *kept_apart: str) -> tuple[pa.Table, pa.Table]:
    """Joins the parts of each version. Also gives the keys, as in `measurements`, of the values that disagree.

    Parts that differ in a column of `kept_apart` are of different versions.
    """
    key = [*kept_apart, *VERSION_KEY]
    version, versions = _grouped(parts.select(key))
    merged = parts.select([*key, "first_quarter", "qualities", "micro_kwh"])
    if len(versions) < len(parts):
        quarters = quarters_of(parts)
        merged = _with_arrays(versions, quarters._replace(version=version[quarters.version]))
    if not pc.any(pc.match_substring(merged["qualities"], str(CLASH))).as_py():
        return merged, _value_keys(merged.select(key), quarters_of(merged.slice(0, 0)))
    quarters = quarters_of(merged)
    # Two hours that differ by a millionth differ in one quarter only, and the whole hour must go.
    first_of_value = _first_of_value(merged, quarters)
    value = quarters.version * 128 + first_of_value
    clashing = np.isin(value, value[quarters.quality == CLASH])
    clashes = quarters.where(clashing & (quarters.quarter == first_of_value))
    return _with_arrays(merged.select(key), quarters.where(~clashing)), _value_keys(merged.select(key), clashes)


def keys_of_values(versions: pa.Table, *kept_apart: str) -> pa.Table:
    """Gives the key of every value in some versions, spelt as `merge` spells the keys of values that disagree."""
    quarters = quarters_of(versions)
    firsts = quarters.where(quarters.quarter == _first_of_value(versions, quarters))
    return _value_keys(versions.select([*kept_apart, *VERSION_KEY]), firsts)


def whole_point_days(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Cuts rows that are sorted by day and point only where one of the two changes."""
    rest: pa.Table | None = None
    for batch in filter(len, batches):
        rows = pa.Table.from_batches([*(rest.to_batches() if rest else ()), batch])
        day, point = rows["day"], rows["metering_point_id"]
        cut = len(rows) - pc.sum(pc.and_(pc.equal(day, day[-1]), pc.equal(point, point[-1]))).as_py()
        if cut:
            yield rows.slice(0, cut)
        rest = rows.slice(cut)
    if rest:
        yield rest


def point_day_numbers(versions: pa.Table) -> Ints:
    """Gives the same number to the versions that compete: those of one point, day and direction."""
    return _grouped(versions.select(["day", "metering_point_id", *DIRECTION]))[0]


def quarter_numbers(versions: pa.Table, quarters: QuarterValues) -> Ints:
    """Gives the same number to the values that compete: those of one quarter of such versions."""
    return point_day_numbers(versions)[quarters.version] * 128 + quarters.quarter


def peaks(versions: pa.Table) -> Ints:
    """Returns each version's largest quarter, in millionths of a kWh."""
    arrays = unpacked(versions["micro_kwh"])
    return np.maximum.reduceat(integers(arrays.values), integers(arrays.offsets)[:-1])


def quarters_of(versions: pa.Table) -> QuarterValues:
    """Unpacks versions into their quarters, without the absent ones."""
    offsets, digits = bytes_of(versions["qualities"])
    lengths = np.diff(offsets)
    quarters = QuarterValues(
        np.repeat(np.arange(len(versions)), lengths),
        ranges(integers(versions["first_quarter"]), lengths),
        integers(unpacked(versions["micro_kwh"]).values),
        digits - np.uint8(_ZERO),
    )
    return quarters.where(quarters.quality != ABSENT)


def _grouped(keys: pa.Table) -> tuple[Ints, pa.Table]:
    """Numbers the different rows in their order of appearance. Gives each row's number, and one row for each."""
    group = np.zeros(len(keys), np.int64)
    count = min(len(keys), 1)
    for column in (column for column in keys.columns if column.null_count < len(column)):
        coded = column.combine_chunks().dictionary_encode(null_encoding="encode")
        if len(coded.dictionary) > 1:
            combined = pa.array(group * len(coded.dictionary) + np.asarray(coded.indices)).dictionary_encode()
            group, count = np.asarray(combined.indices).astype(np.int64), len(combined.dictionary)
    example = np.zeros(count, np.int64)
    example[group] = np.arange(len(keys))
    return group, keys.take(example)


def _split_hours(quarters: QuarterValues, hourly: Flags) -> QuarterValues:
    """Splits hourly values into four. Millionths that do not divide go one each to the first quarters."""
    lengths = np.where(hourly, 4, 1)
    source = np.repeat(np.arange(len(lengths)), lengths)
    nth = ranges(np.zeros_like(lengths), lengths)
    share, left_over = np.divmod(quarters.micro_kwh[source], lengths[source])
    return QuarterValues(
        quarters.version[source], quarters.quarter[source] + nth, share + (nth < left_over), quarters.quality[source]
    )


def _with_arrays(versions: pa.Table, quarters: QuarterValues) -> pa.Table:
    """Lays the values out from each version's first quarter to its last. A version without any is dropped."""
    first, end = np.full(len(versions), 128), np.zeros(len(versions), np.int64)
    np.minimum.at(first, quarters.version, quarters.quarter)
    np.maximum.at(end, quarters.version, quarters.quarter + 1)
    lengths = np.maximum(end - first, 0)
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    position = (offsets[:-1] - first)[quarters.version] + quarters.quarter
    micro_kwh, quality = np.zeros(offsets[-1], np.int64), np.zeros(offsets[-1], np.uint8)
    micro_kwh[position], quality[position] = quarters.micro_kwh, quarters.quality
    quality[position[(micro_kwh[position] != quarters.micro_kwh) | (quality[position] != quarters.quality)]] = CLASH
    bounds = offsets.astype(np.int32)
    digits = pa.StringArray.from_buffers(len(versions), pa.py_buffer(bounds), pa.py_buffer(quality + np.uint8(_ZERO)))
    versions = versions.append_column("first_quarter", pa.array(first, pa.int32())).append_column("qualities", digits)
    versions = versions.append_column("micro_kwh", packed(pa.ListArray.from_arrays(bounds, micro_kwh)))
    return versions if lengths.all() else versions.filter(lengths > 0)


def _first_of_value(versions: pa.Table, quarters: QuarterValues) -> Ints:
    hourly = integers(versions["resolution_min"])[quarters.version] == 60
    return np.where(hourly, quarters.quarter // 4 * 4, quarters.quarter)


def _value_keys(versions: pa.Table, quarters: QuarterValues) -> pa.Table:
    keys = versions.take(quarters.version)
    starts = for_each(integers(keys["day"]), midnight) + quarters.quarter * QUARTER
    resolution = pc.if_else(pc.equal(keys["resolution_min"], 60), "PT1H", "PT15M")
    return keys.append_column("start", pa.array(starts, _INSTANT)).append_column("resolution", resolution)
