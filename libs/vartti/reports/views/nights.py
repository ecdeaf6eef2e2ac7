"""Views of what `nightly` stores."""

from vartti.common.schema import KWH, Column
from vartti.lake.tables.inputs import INBOX_FILES
from vartti.lake.tables.settlement import CONSUMPTION_KWH, PRODUCTION_KWH
from vartti.market.datasets import AREA, BALANCE_RESPONSIBILITY, BRP, DELIVERY_DAY, SUPPLIER
from vartti.reports.views.inputs import QUARTER_START, current_sql
from vartti.reports.views.view import View
from vartti.rules.history.periods import period_end_sql
from vartti.rules.settlement.changes import CHANGES
from vartti.spark.frames import quarter_start_sql

_BALANCES = f"""
    SELECT *, {quarter_start_sql("day", "quarter")} AS start FROM {{balances}} JOIN (
        SELECT date_from_unix_date(number) AS day, max_by(attempt, entry) AS attempt FROM {{nights}}
        LATERAL VIEW explode(from_json(details, 'balanced array<array<int>>').balanced) AS span
        LATERAL VIEW explode(sequence(span[0], span[1])) AS number
        GROUP BY number) USING (attempt, day)"""
_RESPONSIBILITY = f"""
    SELECT supplier_id, grid_area_id, brp_id, first_day, {period_end_sql("supplier_id", "grid_area_id")} AS period_end
    FROM ({current_sql(BALANCE_RESPONSIBILITY)})"""

VIEWS = (
    View(
        INBOX_FILES.name,
        "What became of each file that a night found in the inbox. A file that was changed has a row for each form.",
        INBOX_FILES.pick("sender", "path", "seen_at", "outcome", "load", "message"),
        """
        SELECT * FROM (SELECT *, max(attempt) OVER (PARTITION BY path, size_bytes, modified_at) AS newest
                       FROM {inbox_files} WHERE attempt IN (SELECT attempt FROM {nights}))
        WHERE attempt = newest AND (size_bytes IS NOT NULL OR attempt = (SELECT max(attempt) FROM {nights}))
        """,
    ),
    View(
        CHANGES.name,
        f"{CHANGES.doc} As of the last `nightly`.",
        CHANGES.columns,
        """
        SELECT * FROM (SELECT *, max(attempt) OVER (PARTITION BY metering_point_id, day) AS newest
                       FROM {changes} WHERE attempt IN (SELECT attempt FROM {nights}))
        WHERE attempt = newest AND load IN (SELECT load FROM {loads})
        """,
    ),
    View(
        "balance_totals",
        "Closed days' series by supplier, as they stood at the close. As of the last `nightly`.",
        (DELIVERY_DAY, QUARTER_START, AREA, SUPPLIER, BRP, CONSUMPTION_KWH, PRODUCTION_KWH),
        f"""
        SELECT b.*, r.brp_id FROM ({_BALANCES}) b
        LEFT JOIN ({_RESPONSIBILITY}) r ON b.supplier_id = r.supplier_id AND b.grid_area_id = r.grid_area_id
            AND b.day BETWEEN r.first_day AND r.period_end
        WHERE b.supplier_id IS NOT NULL
        """,
    ),
    View(
        "grid_losses",
        "What is left of each area's inflow on closed days. As of the last `nightly`.",
        (DELIVERY_DAY, QUARTER_START, AREA, Column("kwh", KWH, "Exchange in − out + production − consumption.")),
        f"""
        SELECT day, start, grid_area_id, sum(production_kwh - consumption_kwh) AS kwh FROM ({_BALANCES})
        GROUP BY day, start, grid_area_id HAVING kwh <> 0
        """,
    ),
)
