"""The numbers of the rules, each dated. `conf/parameters.toml` gives their values, meanings and sources."""

import hashlib
import json
from bisect import bisect_right
from dataclasses import dataclass, fields
from decimal import Decimal
from functools import cached_property
from typing import Generic, TypeVar

from vartti.common.errors import Refusal
from vartti.market.calendar import Day, Instant, day_at, day_text, midnight, years_on

T = TypeVar("T")

FIRST_DAY = "2000-01-01"
"""A parameter that is given as one value holds from this day."""

BEFORE_RECORDED: dict[str, object] = {"plain_product_owed": False}
"""For each parameter added since 0.1.0, the value that runs in effect had before they recorded it.

It is written as in `conf/parameters.toml`: one value, or a dated list. It never changes, or old runs would not verify.
"""


@dataclass(frozen=True)
class Dated(Generic[T]):
    name: str
    first_days: tuple[Day, ...]
    values: tuple[T, ...]

    def on(self, day: Day) -> T:
        position = bisect_right(self.first_days, day)
        if not position:
            raise Refusal(
                f"The parameter {self.name} has no value for {day_text(day)}: its first is from "
                f"{day_text(self.first_days[0])}. Give an earlier one with --conf."
            )
        return self.values[position - 1]

    def to_rows(self) -> list[dict[str, object]]:
        dated = zip(self.first_days, self.values, strict=True)
        return [{"from": day_text(day), "value": recorded_form(value)} for day, value in dated]


def recorded_form(value: object) -> object:
    """Spells a parameter's value for JSON, so that 25.5 and 25.50 are the same."""
    return f"{value.normalize():f}" if isinstance(value, Decimal) else value


@dataclass(frozen=True)
class Parameters:
    balance_open_days: Dated[int]
    correction_years: Dated[int]
    consumer_credit_years: Dated[int]
    ended_contract_days: Dated[int]
    load_profile_settled: Dated[bool]
    price_basis: Dated[str]
    cutoff_days: Dated[int]
    result_working_days: Dated[int]
    invoice_minimum_eur: Dated[Decimal]
    payment_days: Dated[int]
    all_late_points: Dated[int]
    netting_in_force: Dated[bool]
    netting_max_kva: Dated[Decimal]
    community_limit_kva: Dated[Decimal]
    community_notice_days: Dated[int]
    vat_energy_pct: Dated[Decimal]
    vat_network_pct: Dated[Decimal]
    tax_class_1_c_kwh: Dated[Decimal]
    tax_class_2_c_kwh: Dated[Decimal]
    peak_first_hour: Dated[int]
    peak_end_hour: Dated[int]
    winter_first_month: Dated[int]
    winter_last_month: Dated[int]
    winter_last_weekday: Dated[int]
    small_fuse_max_a: Dated[int]
    power_threshold_min_kw: Dated[Decimal]
    tariff_order_binds: Dated[bool]
    plain_product_owed: Dated[bool]
    price_notice_months: Dated[int]
    leaving_notice_days: Dated[int]
    alert_days: Dated[int]

    @cached_property
    def turning_days(self) -> list[Day]:
        """Lists the days on which any parameter gets a value, in order."""
        return sorted({day for field in fields(self) for day in getattr(self, field.name).first_days})

    def close(self, day: Day) -> Instant:
        """Gives when a day's balance closes (decree 767/2021; guideline, 5.7). From then on a registration is late."""
        return midnight(day + self.balance_open_days.on(day) + 1)

    def last_closed_day(self, at: Instant) -> Day:
        day = day_at(at)
        while day >= self.balance_open_days.first_days[0] and self.close(day) > at:
            day -= 1
        return day

    def three_year_limit(self, day: Day) -> Instant:
        """Gives the time from which a change to a day is too old for its supplier (guideline, 5.1)."""
        return midnight(years_on(day, self.correction_years.on(day)))

    def ten_year_limit(self, day: Day) -> Instant:
        """Gives the time from which a change to a day is too old even to credit a consumer (guideline, 5.1)."""
        return midnight(years_on(day, self.consumer_credit_years.on(day)))

    def to_rows(self) -> dict[str, list[dict[str, object]]]:
        """Gives the values as a run records them."""
        return {field.name: getattr(self, field.name).to_rows() for field in fields(self)}

    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.to_rows(), sort_keys=True).encode()).hexdigest()[:16]
