"""Which earlier invoices a settlement's invoice builds on, as SQL that the view `documents` and the export share."""

from vartti.common.schema import is_a
from vartti.lake.tables.settlement import INVOICES, IS_POSTING, TOTALS
from vartti.runs.numbering import numbered_sql

_ACCOUNT = "grid_area_id, supplier_id"
_POSTED_AGAIN = f"""
    SELECT DISTINCT {_ACCOUNT}, attempt, earlier FROM (
        SELECT {_ACCOUNT}, collect_set(attempt) AS attempts FROM {{postings}} WHERE {IS_POSTING}
        GROUP BY {_ACCOUNT}, metering_point_id, day HAVING size(attempts) > 1)
    LATERAL VIEW explode(attempts) AS attempt LATERAL VIEW explode(attempts) AS earlier WHERE earlier < attempt"""
_TOTALS = f"""
    SELECT attempt, {_ACCOUNT}, dso_id, coalesce(successor_id, supplier_id) AS invoiced_id
    FROM {{settlement_sums}} WHERE {is_a(TOTALS)}"""
_NUMBERS = f"""
    SELECT attempt AS earlier, {_ACCOUNT}, dso_id, number FROM ({_TOTALS}) JOIN (
        SELECT attempt, dso_id, supplier_id AS invoiced_id, {numbered_sql("dso_id")}
        FROM {{settlement_sums}} JOIN {{published_runs}} USING (attempt) WHERE {is_a(INVOICES)} AND ordinal IS NOT NULL)
    USING (attempt, dso_id, invoiced_id)"""

BUILT_ON_SQL = f"""
    SELECT attempt, dso_id, invoiced_id AS supplier_id,
           sort_array(collect_set(struct(earlier, number))).number AS corrects
    FROM ({_POSTED_AGAIN}) JOIN ({_TOTALS}) USING (attempt, {_ACCOUNT})
    JOIN ({_NUMBERS}) USING (earlier, {_ACCOUNT}, dso_id) GROUP BY attempt, dso_id, invoiced_id"""
"""For each invoice that posts a point's day again: the same grid operator's invoices that posted it before."""
