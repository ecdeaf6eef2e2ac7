"""The view of errors: postings gathered into the stretches that people talk about, each with its cause."""

from vartti.common.schema import TEXT, Column, array, decimal
from vartti.lake.tables.settlement import IS_POSTING
from vartti.market.datasets import FIRST_DAY
from vartti.rules.settlement.causes import CAUSES, CORRECTED_BY
from vartti.rules.settlement.shapes import LEDGER
from vartti.spark.frames import text_sql
from vartti.views.declared.settlement import POSTINGS
from vartti.views.view import RUN, View

_ERROR = "run, metering_point_id, grid_area_id, supplier_id, brp_id"
_EDGE_DAYS = 2
"""An error begins and ends inside a day, and those two show no factor of their own."""

# Along an unbroken stretch, a day and its rank rise together. A run before format 3 stored no cause.
_DAYS = f"""
    SELECT *, unix_date(day) - dense_rank() OVER (PARTITION BY {_ERROR} ORDER BY day) AS stretch,
           coalesce(cause_kind, if(reason = 'supplier', 'wrong_supplier', 'values_changed')) AS its_cause
    FROM {{postings}} JOIN {{runs}} USING (attempt) WHERE {IS_POSTING}"""

_BY_CAUSE = f"""
    SELECT {_ERROR}, stretch, its_cause, min(day) AS first_day, max(day) AS last_day, count(*) AS days,
           max(kind) AS kind, max(registered_at) AS registered_at, collect_set(reason) AS reasons,
           sum(delta_kwh) AS delta_kwh, sum(amount_eur) AS amount_eur,
           struct(sum(abs(amount_eur)), sum(abs(delta_kwh)), its_cause) AS weight,
           if(its_cause = 'constant_factor' AND max(factor) <= 1.05 * min(factor), median(factor), NULL) AS factor
    FROM ({_DAYS}) GROUP BY {_ERROR}, stretch, its_cause"""

_ERRORS = f"""
    SELECT {_ERROR}, min(first_day) AS first_day, max(last_day) AS last_day, max(kind) AS kind,
           max(registered_at) AS registered_at, sum(delta_kwh) AS delta_kwh, sum(amount_eur) AS amount_eur,
           sort_array(array_distinct(flatten(collect_list(reasons)))) AS reasons, max(weight).its_cause AS weightiest,
           if(sum(if(its_cause = 'values_changed', days, 0)) <= {_EDGE_DAYS}, max(factor), NULL) AS found
    FROM ({_BY_CAUSE}) GROUP BY {_ERROR}, stretch"""

_NAMED = f"""
    SELECT *, if(weightiest = 'constant_factor' AND found IS NULL, 'values_changed', weightiest) AS cause_kind,
           if(weightiest = 'constant_factor', found, NULL) AS factor,
           upper(sha2(concat_ws(char(31), metering_point_id, grid_area_id, supplier_id,
                                unix_date(first_day)), 256)) AS hash
    FROM ({_ERRORS})"""


def _cause_sql() -> str:
    read, factor = (f"CAST(CAST({value} AS DECIMAL(12,3)) AS STRING)" for value in ("1 / factor", "factor"))
    texts = {kind: text_sql(text) for kind, text in CAUSES.items()}
    with_factors = (CAUSES["constant_factor"] + CORRECTED_BY).format(read="%s", factor="%s")
    texts["constant_factor"] = f"format_string({text_sql(with_factors)}, {read}, {factor})"
    return f"CASE cause_kind {' '.join(f'WHEN {kind!r} THEN {text}' for kind, text in texts.items())} END"


ERRORS = View(
    "errors",
    "A point's unbroken stretch of posted days in one supplier's balance. A run's errors add up to its postings.",
    (
        RUN,
        Column(
            "error_id", TEXT, "For quoting. It goes by the point, area, supplier and first day, in any run or draft."
        ),
        *LEDGER.pick("metering_point_id", "grid_area_id", "supplier_id", "brp_id", "kind"),
        FIRST_DAY,
        Column("last_day", FIRST_DAY.type, "The last day, included."),
        *LEDGER.pick("delta_kwh", "amount_eur", "registered_at"),
        Column("reasons", array(TEXT), "Those of its postings."),
        Column("cause", TEXT, "What the data says of the days that are worth the most, in words."),
        Column("cause_kind", TEXT, f"The same for a program: {', '.join(CAUSES)}."),
        Column("factor", decimal(12, 6), LEDGER["factor"].doc),
    ),
    f"""
    SELECT *, {_cause_sql()} AS cause,
           concat_ws('-', 'E', substring(hash, 1, 4), substring(hash, 5, 4), substring(hash, 9, 4)) AS error_id
    FROM ({_NAMED})""",
    POSTINGS.audience,
    has_twin=True,
)

VIEWS = (ERRORS,)
