"""Views of the datasets."""

from functools import partial

from vartti.common.schema import INSTANT, KWH, TEXT, Column, is_a
from vartti.market import datasets
from vartti.market.datasets import (
    DATASETS,
    DELIVERY_DAY,
    DIRECTION,
    MEASUREMENTS,
    METERING_POINTS,
    POINT,
    PRICES,
    Dataset,
)
from vartti.market.quality import ABSENT, MISSING, QUALITY_NAMES
from vartti.rules.history.periods import period_end_sql
from vartti.rules.history.precedence import PRICE_PRECEDENCE, VALUE_PRECEDENCE, Criterion, rank_sql
from vartti.rules.settlement.changes import LOAD
from vartti.spark.frames import finnish_day_sql, kwh_sql, packed_item_sql, packed_step_sql, quarter_start_sql
from vartti.views.audience import (
    AREAS_HOLDER,
    CONTRACTS_SUPPLIER,
    CUSTOMERS_SELLER,
    CUSTOMERS_SUPPLIER_THEN,
    OPERATORS,
    PORTFOLIOS_SUPPLIER,
    PRODUCTS_SELLER,
    PUBLIC,
    TARIFFS_OWNER,
    Audience,
    current_sql,
    named_in,
    points_dso,
    points_parties,
    while_it_holds,
)
from vartti.views.view import View

QUARTER_START = Column("start", INSTANT, "The start of the quarter.")
QUARTER_VALUE = (
    POINT,
    DELIVERY_DAY,
    QUARTER_START,
    Column("kwh", KWH, "The quarter's energy. Empty where a reading is missing."),
    Column("quality", TEXT, ", ".join(QUALITY_NAMES[1:]) + "."),
)


def quality_sql(digit: str = "digit") -> str:
    return f"get(array({', '.join(map(repr, QUALITY_NAMES))}), {digit})"


_QUARTERS = f"""
    SELECT month, day, quarter, timestamp_seconds(begins + 900 * quarter) AS start
    FROM (SELECT month, day, unix_seconds({quarter_start_sql("day", "0")}) AS begins,
                 unix_seconds({quarter_start_sql("date_add(day, 1)", "0")}) AS ends
          FROM {{loaded_months}} LATERAL VIEW explode(sequence(first_day, last_day(first_day))) AS day)
    LATERAL VIEW explode(sequence(0, CAST((ends - begins) DIV 900 AS INT) - 1)) AS quarter"""
_VERSIONS = f"""
    SELECT /*+ BROADCAST(counting) */ *, first_quarter + octet_length(qualities) AS end_quarter,
           {packed_step_sql("micro_kwh")} AS step
    FROM {{versions}} JOIN {{loads}} counting USING (attempt)"""


def _values_sql(versions: str) -> str:
    """Gives a row for each quarter that some versions speak of.

    They are joined to a calendar and not exploded, so that a condition on `start` tells Spark which months to read.
    """
    position = "(quarter - first_quarter)"
    return f"""
    SELECT * FROM (
        SELECT /*+ BROADCAST(quarters) */ metering_point_id, day, quarter, start, registered_at, stated_at, load,
               resolution_min, accepted, to_area_id, from_area_id,
               {packed_item_sql("micro_kwh", position, "step")} AS value,
               ascii(CAST(substring(CAST(qualities AS BINARY), {position} + 1, 1) AS STRING)) - ascii('0') AS digit
        FROM ({versions}) JOIN ({_QUARTERS}) quarters USING (month, day)
        WHERE quarter >= first_quarter AND quarter < end_quarter)
    WHERE digit <> {ABSENT}"""


VALUES_SQL = _values_sql(_VERSIONS)
MEASUREMENT_HISTORY = View(
    "measurement_history",
    "Every version of every quarter. Rows loaded --as-settled have no registration time.",
    (*QUARTER_VALUE, MEASUREMENTS["registered_at"], LOAD, *MEASUREMENTS.pick("resolution", *DIRECTION)),
    f"""
    SELECT metering_point_id, day, start, load, {quality_sql()} AS quality,
           if(digit = {MISSING} AND value = 0, NULL, {kwh_sql("value")}) AS kwh,
           if(unix_micros(registered_at) = 0, NULL, registered_at) AS registered_at,
           if(resolution_min = 60, 'PT1H', 'PT15M') AS resolution, to_area_id, from_area_id
    FROM ({VALUES_SQL})
    """,
    points_parties(),
)
# A value that names its point's own direction competes with those that name none.
IS_OWN_DIRECTION = """
    point = metering_point_id AND grid_area_id = to_area_id AND from_grid_area_id = from_area_id
    AND day BETWEEN first_day AND period_end"""
OWN_DIRECTIONS = f"""
    SELECT * FROM (
        SELECT metering_point_id AS point, kind, grid_area_id, from_grid_area_id, first_day,
               {period_end_sql("metering_point_id")} AS period_end
        FROM ({current_sql(METERING_POINTS)}))
    WHERE kind = 'exchange'"""
_OF_A_DAY = "PARTITION BY month, day, metering_point_id ORDER BY first_quarter"
_EARLIER_ONES = "ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING"
_WITH_RIVALS = f"""
    SELECT *, coalesce(first_quarter < max(end_quarter) OVER ({_OF_A_DAY} {_EARLIER_ONES})
                       OR end_quarter > lead(first_quarter) OVER ({_OF_A_DAY}), false) AS has_rivals
    FROM ({_VERSIONS})"""
_UNRIVALLED, _RIVALS = (_values_sql(f"SELECT * FROM ({_WITH_RIVALS}) WHERE {no}has_rivals") for no in ("NOT ", ""))
_COMPETING = (
    "metering_point_id", "day", "start", *(f"if(point IS NULL, {name}, NULL)" for name in DIRECTION)
)  # fmt: skip
# A measured value that is loaded after an accepted estimate counts as registered no earlier than that.
_PAST_ESTIMATES = f"""
    SELECT *, coalesce(load > estimate.load, false) AS follows_estimate,
           greatest(registered_at, if(load > estimate.load AND digit > {MISSING}, estimate.at, NULL)) AS since
    FROM (SELECT *, max(if(accepted, struct(registered_at AS at, load), NULL))
                    OVER (PARTITION BY {", ".join(_COMPETING)}) AS estimate
          FROM ({_RIVALS}) LEFT JOIN ({OWN_DIRECTIONS}) ON {IS_OWN_DIRECTION})"""
_NEWEST = (Criterion("since"), Criterion("follows_estimate"), *VALUE_PRECEDENCE)
_KEPT = "metering_point_id, day, start, digit, value, to_area_id, from_area_id"
NEWEST_MEASUREMENTS = View(
    "measurements",
    "The newest value of each quarter, and of each direction at an exchange point.",
    (*QUARTER_VALUE, *MEASUREMENTS.pick(*DIRECTION)),
    f"""
    SELECT metering_point_id, day, start, {quality_sql()} AS quality,
           if(digit = {MISSING}, NULL, {kwh_sql("value")}) AS kwh, to_area_id, from_area_id
    FROM (SELECT {_KEPT} FROM ({_UNRIVALLED})
          UNION ALL
          SELECT {_KEPT} FROM (SELECT *, {rank_sql(_NEWEST, _COMPETING)} AS rank FROM ({_PAST_ESTIMATES}))
          WHERE rank = 1)
    """,
    points_parties(),
)
_PRICES = f"""
    SELECT timestamp_seconds(unix_seconds(start) + 900 * quarter) AS start, eur_per_mwh, load, resolution_min
    FROM (SELECT *, if(resolution = 'PT1H', 60, 15) AS resolution_min
          FROM {{records}} JOIN {{loads}} USING (attempt) WHERE {is_a(PRICES)})
    LATERAL VIEW explode(sequence(0, resolution_min DIV 15 - 1)) AS quarter"""
QUARTER_PRICES = View(
    "prices",
    "The spot price of each quarter.",
    (DELIVERY_DAY, QUARTER_START, PRICES["eur_per_mwh"]),
    f"""
    SELECT {finnish_day_sql("start")} AS day, start, eur_per_mwh
    FROM (SELECT *, {rank_sql(PRICE_PRECEDENCE, ["start"])} AS rank FROM ({_PRICES}))
    WHERE rank = 1
    """,
    PUBLIC,
)


_PERIOD = "first_day", "last_day"
_MONTHS_END = "last_day(CAST(month AS DATE))"
_EVERY_BILLER = Audience(
    "the customer's supplier and the point's grid operator of those days if it names no biller",
    f"(biller_id IS NULL AND ({CUSTOMERS_SUPPLIER_THEN.sql} OR {points_dso(*_PERIOD).sql}))",
)
_AUDIENCES = {
    "metering_points": while_it_holds(METERING_POINTS, points_parties),
    "contracts": named_in("supplier_id", "customer_id") | while_it_holds(datasets.CONTRACTS, points_dso),
    "balance_suppliers": named_in("supplier_id") | while_it_holds(datasets.BALANCE_SUPPLIERS, points_dso),
    "communities": while_it_holds(datasets.COMMUNITIES, partial(points_dso, point="surplus_point_id")),
    "community_members": while_it_holds(datasets.COMMUNITY_MEMBERS, points_parties),
    "grid_areas": PUBLIC,
    "balance_responsibility": named_in("supplier_id", "brp_id") | AREAS_HOLDER,
    "parties": named_in("party_id") | CUSTOMERS_SELLER,
    "sales_products": PRODUCTS_SELLER,
    "purchases": CONTRACTS_SUPPLIER | PORTFOLIOS_SUPPLIER,
    "portfolio_members": CONTRACTS_SUPPLIER,
    "forecasts": points_parties(_MONTHS_END, _MONTHS_END),
    "network_products": PUBLIC,
    "network_contracts": named_in("customer_id") | TARIFFS_OWNER,
    "customer_prices": while_it_holds(datasets.CUSTOMER_PRICES, points_dso),
    "successions": named_in("party_id", "successor_id"),
    "holds": points_parties(*_PERIOD),
    "waivers": named_in("biller_id", "customer_id") | _EVERY_BILLER,
    "party_users": OPERATORS,
    "senders": OPERATORS,
}


def _current(dataset: Dataset) -> View:
    columns = tuple(column for column in dataset.columns if column.name != "cancelled")
    shown = "if(unix_micros(registered_at) = 0, NULL, registered_at) AS registered_at"
    sql = f"SELECT * EXCEPT (registered_at), {shown} FROM ({current_sql(dataset)})"
    return View(
        dataset.name,
        f"The current rows of the dataset `{dataset.name}`.",
        (*columns, LOAD),
        sql,
        _AUDIENCES[dataset.name],
    )


VIEWS = (
    MEASUREMENT_HISTORY,
    NEWEST_MEASUREMENTS,
    QUARTER_PRICES,
    *(_current(dataset) for dataset in DATASETS.values() if dataset not in (MEASUREMENTS, PRICES)),
)
