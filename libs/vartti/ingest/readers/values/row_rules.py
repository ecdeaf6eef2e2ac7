"""The rules that must hold between the values of one row."""

from collections.abc import Collection, Iterator
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.ingest.readers.values.row_status import mask
from vartti.market.calendar import HOUR, QUARTER, midnight, parse_day
from vartti.market.datasets import DIRECTION, Dataset

Values: TypeAlias = dict[str, pa.Array]
Breaches: TypeAlias = Iterator[tuple[np.ndarray | pa.Array, str]]
"""For each rule, the rows that break it, and the reason to give."""

_FIRST_START = midnight(parse_day("2000-01-01"))
_ASKED_FOR = {
    "sales_products": ("price_c_kwh",),
    "purchases": ("contract_id", "portfolio_id", "unwound_from", "unwind_price_c_kwh"),
    "customer_prices": ("price_c_kwh", "product_id"),
    "senders": ("party_id", "datasets"),
}


def waits_for_kept_values(dataset: Dataset, absent: Collection[str]) -> bool:
    """Tells whether a dataset's rules ask for a column that a file lacks, and so must wait for its keys' own values."""
    return any(name in absent for name in _ASKED_FOR.get(dataset.name, ()))


def breaches(dataset: Dataset, values: Values, absent: Collection[str] = ()) -> Breaches:
    if "last_day" in values:
        yield pc.less(values["last_day"], values["first_day"]), "last_day is before first_day. Check both days."
    if dataset.name in _RULES and not waits_for_kept_values(dataset, absent):
        yield from _RULES[dataset.name](values)


def _intervals(values: Values) -> Breaches:
    start = pc.fill_null(values["start"].cast(pa.int64()), 0).to_numpy()
    yield start // QUARTER * QUARTER != start, "start is off the quarter. An interval starts at :00, :15, :30 or :45."
    off_the_hour = _is(values["resolution"], "PT1H") & (start // HOUR * HOUR != start)
    yield off_the_hour, "start is off the hour, though the resolution is PT1H. Check both."


def _measurements(values: Values) -> Breaches:
    yield from _intervals(values)
    yield pc.less(values["start"].cast(pa.int64()), _FIRST_START), "start is before the year 2000. Check the year."
    into, out_of = (values[name] for name in DIRECTION)
    if min(into.null_count, out_of.null_count) < len(into):
        no_direction = (_given(into) != _given(out_of)) | mask(pc.equal(into, out_of))
        yield no_direction, "to_area_id and from_area_id are not two areas. Give both, or neither."
    if values["kwh"].null_count:
        no_energy = ~_given(values["kwh"]) & ~_is(values["quality"], "missing")
        yield no_energy, "kwh is empty, though the quality is not missing. Give the energy, or the quality missing."


def _metering_points(values: Values) -> Breaches:
    self_paired = pc.equal(values["paired_point_id"], values["metering_point_id"])
    yield self_paired, "The point is paired with itself. Give the consumption point's id in paired_point_id, or none."


def _parties(values: Values) -> Breaches:
    inverted = pc.less(values["min_charge_eur"], values["min_credit_eur"])
    yield inverted, "min_charge_eur is below min_credit_eur. The minimum for charges may not be the lower one."
    no_code = pc.invert(pc.match_substring_regex(values["country"], "^[A-Za-z]{2}$"))
    yield no_code, "country is not a code of two letters. Write FI or SE, or leave it empty for Finland."


def _sales_products(values: Values) -> Breaches:
    yield _is(values["kind"], "fixed") & ~_given(values["price_c_kwh"]), "A fixed product needs price_c_kwh. Give it."


def _purchases(values: Values) -> Breaches:
    no_single_owner = _given(values["contract_id"]) == _given(values["portfolio_id"])
    yield (
        no_single_owner,
        "A purchase is for either a contract or a portfolio. Give one of contract_id and portfolio_id.",
    )
    unwound = _given(values["unwound_from"])
    yield unwound & ~_given(values["unwind_price_c_kwh"]), "An unwound purchase needs unwind_price_c_kwh. Give it."
    no_day = ~unwound & mask(pc.greater(values["unwound_kw"], 0))
    yield no_day, "unwound_kw is given without unwound_from. Give the first day that is sold back."
    yield pc.greater(values["unwound_kw"], values["kw"]), "unwound_kw is more than the kw bought. Check both."


def _customer_prices(values: Values) -> Breaches:
    unpriced = ~_given(values["price_c_kwh"]) & ~_given(values["product_id"])
    yield unpriced, "The row has neither price_c_kwh nor product_id. Give one of them."


def _senders(values: Values) -> Breaches:
    no_single_kind = _given(values["party_id"]) == _given(values["datasets"])
    yield (
        no_single_kind,
        "A sender is a party, or else has datasets. Give one of party_id and datasets, and empty the other.",
    )


def _given(column: pa.Array) -> np.ndarray:
    return mask(column.is_valid())


def _is(column: pa.Array, code: str) -> np.ndarray:
    return mask(pc.equal(column, code))


_RULES = {
    "measurements": _measurements,
    "prices": _intervals,
    "metering_points": _metering_points,
    "parties": _parties,
    "sales_products": _sales_products,
    "purchases": _purchases,
    "customer_prices": _customer_prices,
    "senders": _senders,
}
