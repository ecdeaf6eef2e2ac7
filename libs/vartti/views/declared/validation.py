"""Views of the newest validation."""

from vartti.common.schema import KWH, Column, Kind, is_a
from vartti.lake.tables.settlement import CONSUMPTION_KWH, PRODUCTION_KWH
from vartti.market.datasets import AREA, BRP, DELIVERY_DAY, POINT, SUPPLIER
from vartti.rules.settlement.balances import FLOWS
from vartti.rules.validation.shapes import ESTIMATES, SUSPECTS
from vartti.spark.frames import kwh_sql, quarter_start_sql
from vartti.views.audience import AREAS_HOLDER, named_in, points_dso
from vartti.views.declared.inputs import QUARTER_START
from vartti.views.declared.nights import with_brp_sql
from vartti.views.view import View


def validated_sql(kind: Kind) -> str:
    newest = "SELECT max_by(attempt, entry) FROM {validations}"
    return f"SELECT * FROM {{validation}} WHERE {is_a(kind)} AND attempt IN ({newest})"


def _quarters_sql(kind: Kind) -> str:
    return f"""
        SELECT *, {quarter_start_sql("day", "quarter")} AS start, {kwh_sql("value")} AS kwh
        FROM ({validated_sql(kind)}) LATERAL VIEW posexplode(micro_kwh) AS quarter, value"""


_SUMS = f"""
    SELECT day, start, grid_area_id, supplier_id,
           sum(if(inward, 0, kwh)) AS consumption_kwh, sum(if(inward, kwh, 0)) AS production_kwh
    FROM ({_quarters_sql(FLOWS)}) WHERE value <> 0 GROUP BY day, start, grid_area_id, supplier_id"""
VIEWS = (
    View(SUSPECTS.name, SUSPECTS.doc, SUSPECTS.columns, validated_sql(SUSPECTS), points_dso("last_day", "last_day")),
    View(
        ESTIMATES.name,
        f"{ESTIMATES.doc} As of the last `validate` or `nightly`.",
        (POINT, DELIVERY_DAY, QUARTER_START, Column("kwh", KWH, "The estimate, in whole Wh."), ESTIMATES["method"]),
        f"{_quarters_sql(ESTIMATES)} WHERE value IS NOT NULL",
        points_dso(),
    ),
    View(
        "provisional_balances",
        "As `balance_totals`, for the days that were still open at the last `validate` or `nightly`.",
        (DELIVERY_DAY, QUARTER_START, AREA, SUPPLIER, BRP, CONSUMPTION_KWH, PRODUCTION_KWH),
        with_brp_sql(_SUMS),
        named_in("supplier_id", "brp_id") | AREAS_HOLDER,
    ),
)
