"""The rows that validation gives. They share one table, in which `dataset` tells them apart."""

from vartti.common.schema import DAY, EUR, INSTANT, INT, KWH, LONG, TEXT, Column, Shape, array, decimal
from vartti.market.datasets import AREA, DELIVERY_DAY, POINT
from vartti.rules.validation.estimates import METHODS

SUSPECTS = Shape(
    "suspects",
    "Meters that look wrong, as of the last `validate` or `nightly`. Order them by `eur_at_risk`.",
    (
        POINT,
        Column("check", TEXT, "zeros, stuck, step, spike, night_production, beyond_plant or annual_use."),
        Column("first_day", DAY, "The first suspect day, as far back as the window goes."),
        Column("last_day", DAY, "The last."),
        Column("score", decimal(12, 2), "Higher is surer."),
        Column("factor", decimal(12, 6), "What is measured ÷ what is expected, where the check tells."),
        Column("kwh_at_risk", KWH, "About how much energy is wrong, if the suspicion is right."),
        Column("eur_at_risk", EUR, "That energy at the days' mean spot price. Empty without prices."),
        Column("closes_at", INSTANT, "When the first suspect day that is still open closes, or when the last did."),
        Column("days_left", INT, "The days until then, counting the day of the validation. 0 if all have closed."),
        Column("message", TEXT, "What was seen, and what to check."),
    ),
)
ESTIMATES = Shape(
    "estimates",
    "Estimates of open days' missing and absent quarters, which count for nothing until `accept`.",
    (
        POINT,
        DELIVERY_DAY,
        Column("method", TEXT, " ".join(f"{name}: {doc}." for name, doc in METHODS.items())),
        Column("micro_kwh", array(LONG), "For each quarter of the day. Empty where the quarter has a value."),
    ),
)
AREA_DAYS = Shape(
    "area_days",
    "One neighbourhood's part of an area's day, to the watt-hour.",
    (
        AREA,
        DELIVERY_DAY,
        Column("inflow_kwh", KWH, "Exchange in, and production."),
        Column("exchange_kwh", KWH, "Exchange, both ways."),
        Column("loss_kwh", KWH, "The inflow, less exchange out and consumption."),
        Column("expected_points", LONG, "The points that should have values."),
        Column("absent_points", LONG, "Those of them that have none."),
    ),
)
