"""Views of what `nightly` stores."""

from pyspark.sql import DataFrame

from vartti.common.schema import INT, KWH, TEXT, Column
from vartti.lake.job import Job
from vartti.lake.tables.inputs import INBOX_FILES, MONTH, RECORDS, VERSIONS
from vartti.lake.tables.settlement import CONSUMPTION_KWH, OWED, POSTINGS, PRODUCTION_KWH
from vartti.market.datasets import AREA, BALANCE_RESPONSIBILITY, BRP, DELIVERY_DAY, DSO, SUPPLIER
from vartti.market.quality import MISSING
from vartti.rules.history.periods import period_end_sql
from vartti.rules.settlement.changes import CHANGES
from vartti.rules.settlement.shapes import LEDGER
from vartti.settlement.accrued import accrued_rows
from vartti.spark.frames import frame_of, kwh_sql, packed_item_sql, packed_positions_sql, quarter_start_sql
from vartti.views.audience import (
    AREAS_HOLDER,
    OPERATORS,
    current_sql,
    named_in,
    points_dso,
)
from vartti.views.declared.inputs import QUARTER_START, quality_sql
from vartti.views.view import ComputedView, Narrowing, View

_BALANCES = f"""
    SELECT *, {quarter_start_sql("day", "quarter")} AS start FROM {{balances}} JOIN (
        SELECT date_from_unix_date(number) AS day, max_by(attempt, entry) AS attempt FROM {{nights}}
        LATERAL VIEW explode(from_json(details, 'balanced array<array<int>>').balanced) AS span
        LATERAL VIEW explode(sequence(span[0], span[1])) AS number
        GROUP BY number) USING (attempt, day)"""
_CHANGES = """
    SELECT * FROM (SELECT *, max(attempt) OVER (PARTITION BY metering_point_id, day) AS newest
                   FROM {changes} WHERE attempt IN (SELECT attempt FROM {nights}))
    WHERE attempt = newest AND load IN (SELECT load FROM {loads})"""
_RESPONSIBILITY = f"""
    SELECT supplier_id, grid_area_id, brp_id, first_day, {period_end_sql("supplier_id", "grid_area_id")} AS period_end
    FROM ({current_sql(BALANCE_RESPONSIBILITY)})"""


def with_brp_sql(balances: str) -> str:
    """Keeps the suppliers' rows of some balances, and adds each one's BRP."""
    return f"""
        SELECT b.*, r.brp_id FROM ({balances}) b
        LEFT JOIN ({_RESPONSIBILITY}) r ON b.supplier_id = r.supplier_id AND b.grid_area_id = r.grid_area_id
            AND b.day BETWEEN r.first_day AND r.period_end
        WHERE b.supplier_id IS NOT NULL"""


def _items_sql(side: str) -> str:
    value, digit = packed_item_sql(f"{side}_micro_kwh"), packed_item_sql(f"{side}_qualities")
    return f"{value} AS {side}_value, CAST({digit} AS INT) AS {side}_digit"


def _quarter_sql(side: str) -> str:
    kwh = f"if({side}_digit <= {MISSING} AND {side}_value = 0, NULL, {kwh_sql(f'{side}_value')})"
    return f"{kwh} AS {side}_kwh, {quality_sql(f'greatest({side}_digit, {MISSING})')} AS {side}_quality"


def _accrued(job: Job, _: Narrowing) -> DataFrame:
    return frame_of(job.spark, ACCRUED, accrued_rows(job))


ACCRUED = ComputedView(
    "accrued",
    "What a settlement would post, of the changes up to the last `nightly`, at today's prices.",
    (
        DSO,
        AREA,
        SUPPLIER,
        MONTH,
        LEDGER["delta_kwh"],
        LEDGER["amount_eur"],
        Column(
            "unpriced_days", INT, "The days that lack a price. Their postings are in the energy, and not the amount."
        ),
    ),
    _accrued,
    named_in("dso_id", "supplier_id"),
    (RECORDS, VERSIONS, POSTINGS, OWED),
)
VIEWS = (
    View(
        INBOX_FILES.name,
        "What became of each file that was found in the inbox. A file that was changed has a row for each form.",
        INBOX_FILES.pick("sender", "path", "seen_at", "outcome", "load", "message", "forbidden_rows"),
        """
        SELECT * FROM (SELECT *, max(attempt) OVER (PARTITION BY path, size_bytes, modified_at) AS newest
                       FROM {inbox_files} WHERE attempt IN (SELECT attempt FROM {inbox_passes}))
        WHERE attempt = newest AND (size_bytes IS NOT NULL OR attempt = (SELECT max(attempt) FROM {inbox_passes}))
        """,
        OPERATORS,
    ),
    View(
        CHANGES.name,
        f"{CHANGES.doc} As of the last `nightly`.",
        CHANGES.columns,
        f"{_CHANGES} AND first_quarter IS NULL",
        named_in("supplier_id") | points_dso(),
    ),
    View(
        "change_quarters",
        "Late changes of the settlement series: a row for each point, quarter and registration. A community's member "
        "has rows when its plant is corrected. As of the last `nightly`.",
        (
            *CHANGES.pick("load", "metering_point_id", "day"),
            QUARTER_START,
            *CHANGES.pick("supplier_id", "registered_at"),
            Column("old_kwh", KWH, "The quarter's energy before the change. Empty if it had none."),
            Column("new_kwh", KWH, "Its energy after the change. Empty if that is missing."),
            Column("old_quality", TEXT, "Its quality before the change, which is missing if it had no value."),
            Column("new_quality", TEXT, "Its quality after it."),
        ),
        f"""
        SELECT load, metering_point_id, day, {quarter_start_sql("day", "quarter")} AS start, supplier_id, registered_at,
               {_quarter_sql("old")}, {_quarter_sql("new")}
        FROM (SELECT *, first_quarter + position AS quarter, {_items_sql("old")}, {_items_sql("new")}
              FROM ({_CHANGES} AND first_quarter IS NOT NULL) {packed_positions_sql("new_qualities")})
        WHERE old_value <> new_value OR old_digit <> new_digit
        """,
        named_in("supplier_id") | points_dso(),
    ),
    ACCRUED,
    View(
        "balance_totals",
        "Closed days' series by supplier, as they stood at the close. As of the last `nightly`.",
        (DELIVERY_DAY, QUARTER_START, AREA, SUPPLIER, BRP, CONSUMPTION_KWH, PRODUCTION_KWH),
        with_brp_sql(_BALANCES),
        named_in("supplier_id", "brp_id") | AREAS_HOLDER,
    ),
    View(
        "grid_losses",
        "What is left of each area's inflow on closed days. As of the last `nightly`.",
        (DELIVERY_DAY, QUARTER_START, AREA, Column("kwh", KWH, "Exchange in − out + production − consumption.")),
        f"""
        SELECT day, start, grid_area_id, sum(production_kwh - consumption_kwh) AS kwh FROM ({_BALANCES})
        GROUP BY day, start, grid_area_id HAVING kwh <> 0
        """,
        AREAS_HOLDER,
    ),
)
