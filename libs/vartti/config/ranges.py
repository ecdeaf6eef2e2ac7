"""Checks the configuration's values with pydantic: their types, their ranges, and the pairs that must agree."""

import operator
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from vartti.common.errors import WrongCall
from vartti.market.calendar import day_text, parse_day
from vartti.market.parameters import FIRST_DAY, Dated


class Allowed(NamedTuple):
    """The values that a key may have: as a type for pydantic, and in words for a message."""

    type: Any
    words: str


def _number(kind: type, least: int, most: int | None = None, decimals: int | None = None) -> Allowed:
    words = f"a {'whole ' if kind is int else ''}number"
    words += f", {least} or more but under 10¹²" if most is None else f" from {least} to {most:,}"
    words += f", with at most {decimals} decimals" if decimals else ""
    return Allowed(Annotated[kind, Field(ge=least, le=most, lt=10**12, decimal_places=decimals)], words)


_FLAG = Allowed(bool, "true or false")
_CENTURY_DAYS = 36_600
ALLOWED = {
    "balance_open_days": _number(int, 0, 366),
    "correction_years": _number(int, 1, 100),
    "consumer_credit_years": _number(int, 1, 100),
    "ended_contract_days": _number(int, 0, _CENTURY_DAYS),
    "load_profile_settled": _FLAG,
    "price_basis": Allowed(Literal["market", "hourly_mean"], "market or hourly_mean"),
    "cutoff_days": _number(int, 1, 182),  # before the next period ends
    "result_working_days": _number(int, 0, 250),
    "invoice_minimum_eur": _number(Decimal, 0),
    "payment_days": _number(int, 0, 366),
    "all_late_points": _number(int, 0),
    "netting_in_force": _FLAG,
    "netting_max_kva": _number(Decimal, 0),
    "community_limit_kva": _number(Decimal, 0),
    "community_notice_days": _number(int, 0, 366),
    # Invoices and bills carry no more decimals of these four.
    "vat_energy_pct": _number(Decimal, 0, 100, decimals=2),
    "vat_network_pct": _number(Decimal, 0, 100, decimals=2),
    "tax_class_1_c_kwh": _number(Decimal, 0, 100, decimals=4),
    "tax_class_2_c_kwh": _number(Decimal, 0, 100, decimals=4),
    "peak_first_hour": _number(int, 0, 23),
    "peak_end_hour": _number(int, 1, 24),
    "winter_first_month": _number(int, 1, 12),
    "winter_last_month": _number(int, 1, 12),
    "winter_last_weekday": _number(int, 1, 7),
    "small_fuse_max_a": _number(int, 0, 10_000),
    "power_threshold_min_kw": _number(Decimal, 0, 10_000),
    "tariff_order_binds": _FLAG,
    "plain_product_owed": _FLAG,
    "price_notice_months": _number(int, 0, 120),
    "leaving_notice_days": _number(int, 0, 366),
    "alert_days": _number(int, 0, _CENTURY_DAYS),
    "max_bad_rows_pct": _number(Decimal, 0, 100),
    "expectations_folder": Allowed(str, "a folder's path"),
    "pdf_font": Allowed(str, "a font file's path"),
    "bucket_point_days": _number(int, 1),
    "wave_point_days": _number(int, 1),
    "excerpts_from_versions": _number(int, 0),
    "catch_up_point_days": _number(int, 1),
    "wave_values": _number(int, 1),
    "max_file_mb": _number(int, 1, 2047),
    "max_party_rows": _number(int, 1),
    "max_view_versions": _number(int, 0),
    "abandon_after_hours": _number(int, 0, 24 * _CENTURY_DAYS),
    "compact_after_appends": _number(int, 0),
    "watch_days": _number(int, 0, _CENTURY_DAYS),
    "silent_after_hours": _number(int, 1, 24 * _CENTURY_DAYS),
    "due_after_hours": _number(int, 0, 24 * _CENTURY_DAYS),
    "max_absent_points_pct": _number(Decimal, 0, 100),
    "unwatched_senders": Allowed(str, "the folders' names in one text, with commas between"),
    "one_writer": Allowed(bool, "true or false"),
    "safe_log_store": Allowed(bool, "true or false"),
}
_PAIRS = (
    ("peak_first_hour", operator.lt, "less than", "peak_end_hour"),
    ("correction_years", operator.le, "at most", "consumer_credit_years"),
)


class _DatedRow(BaseModel):
    model_config = ConfigDict(extra="forbid")

    first_day: Any = Field(alias="from")
    value: Any
    source: Any = None


_adapter = cache(TypeAdapter)


def checked(key: str, value: Any, origin: str, allowed: Allowed) -> Any:
    """Gives a value in its key's type, or refuses it."""
    # As text, a value means the same in a file, a mapping and the environment: a float is exact, and true is not 1.
    text = None if value is None or isinstance(value, list | Mapping) else str(value)
    try:
        return _adapter(allowed.type).validate_python(text)
    except ValidationError:
        raise WrongCall(f"{origin}: {key} cannot be '{value}'. Give it {allowed.words}.") from None


def dated(key: str, given: Any, origin: str, allowed: Allowed) -> Dated[Any]:
    """Gives a parameter from its list of dated values, or from one value that holds for all days."""
    listed = given if isinstance(given, list) else [{"from": FIRST_DAY, "value": given}]
    try:
        rows = _adapter(list[_DatedRow]).validate_python(listed)
    except ValidationError:
        rows = []
    if not rows:
        raise WrongCall(f"{origin}: give {key} one value, or a list of {{ from = DAY, value = …, source = … }}.")
    try:
        first_days = tuple(parse_day(row.first_day) for row in rows)
    except WrongCall as error:
        raise WrongCall(f"{origin}: in {key}, {error}") from None
    if list(first_days) != sorted(set(first_days)):
        raise WrongCall(f"{origin}: the days of {key} must rise. Put its values in order, one for each day.")
    return Dated(key, first_days, tuple(checked(key, row.value, origin, allowed) for row in rows))


def check_pairs(parameters: Mapping[str, Dated[Any]], origins: Mapping[str, str]) -> None:
    """Refuses two parameters that contradict each other on any day on which both have a value."""
    for low, agree, words, high in _PAIRS:
        lower, other = parameters[low], parameters[high]
        for day in sorted({*lower.first_days, *other.first_days}):
            if day >= max(lower.first_days[0], other.first_days[0]) and not agree(lower.on(day), other.on(day)):
                raise WrongCall(
                    f"From {day_text(day)}, {low} is {lower.on(day)} ({origins[low]}) and {high} is {other.on(day)} "
                    f"({origins[high]}). Make {low} {words} {high} on every day."
                )
