"""Keeps what has been erased from coming back with a later load."""

import re
from collections.abc import Collection, Mapping

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import RowKind, is_a
from vartti.lake.personal import (
    DETAILS,
    ERASED,
    OF_A_HOME,
    cell_pattern_of,
    is_party,
    is_point,
    names_a_customer_sql,
    pattern_of_blanked,
)
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import OPEN_END
from vartti.market.datasets import CONTRACTS, HOLDS, NETWORK_CONTRACTS, WAIVERS
from vartti.spark.frames import day_lit, rows_of, text_sql, union_all

_CONTRACTS = CONTRACTS, NETWORK_CONTRACTS


def homes_of(viewpoint: Viewpoint, customer_ids: Collection[str], arriving: DataFrame | None = None) -> dict[str, bool]:
    """Finds the customers' points, and tells of each whether they were its last. If not, its address is another's.

    Contracts among the `arriving` records count too.
    """
    known = [viewpoint.current(dataset).withColumn("dataset", F.lit(dataset.name)) for dataset in _CONTRACTS]
    known += [] if arriving is None else [arriving.where(f"{is_a(*_CONTRACTS)} AND NOT cancelled")]
    contracts = union_all(
        rows.select("dataset", "metering_point_id", "customer_id", "first_day", "last_day") for rows in known
    )
    following = "lead(first_day) OVER (PARTITION BY metering_point_id, dataset ORDER BY first_day, last_day NULLS LAST)"
    end = F.least("last_day", F.expr(f"date_sub({following}, 1)"), day_lit(OPEN_END))
    is_theirs = F.col("customer_id").isin(sorted(customer_ids))
    ends = (F.max(F.when(whose, F.col("end"))) for whose in (is_theirs, ~is_theirs))
    points = (
        contracts.withColumn("end", end).groupBy("metering_point_id").agg(*ends).toDF("point_id", "theirs", "others")
    )
    found = points.where("theirs IS NOT NULL").selectExpr("point_id", "coalesce(others <= theirs, true) AS were_last")
    return {row["point_id"]: row["were_last"] for row in rows_of(found)}


def vacated(homes: Mapping[str, bool]) -> list[str]:
    return sorted(point_id for point_id, were_last in homes.items() if were_last)


def records_without_erased(viewpoint: Viewpoint, records: DataFrame, has_points: bool) -> DataFrame:
    """Blanks the erased customers' details, and any reason that is sent again as it was before it was blanked."""
    if not (customer_ids := viewpoint.journal.erased):
        return records
    is_theirs = dict.fromkeys(DETAILS, is_party(customer_ids))
    if has_points and (point_ids := vacated(homes_of(viewpoint, customer_ids, records))):
        is_theirs |= dict.fromkeys(OF_A_HOME, is_party(customer_ids) | is_point(point_ids))
    blanked = {name: F.when(~theirs, F.col(name)) for name, theirs in is_theirs.items()}
    if cases := _blanked_reasons_sql(viewpoint):
        blanked["reason"] = F.expr(f"CASE {cases} ELSE reason END")
    return records.withColumns(blanked)


def _blanked_reasons_sql(viewpoint: Viewpoint) -> str:
    stored = viewpoint.with_loads(viewpoint.journal.all_loads).records(HOLDS, WAIVERS)
    rows = stored.where(F.col("reason").contains(ERASED)).select("dataset", *HOLDS.key, "reason").distinct()
    return " ".join(
        f"WHEN {is_a(RowKind(row['dataset']))} AND metering_point_id = {text_sql(row['metering_point_id'])} "
        f"AND first_day = DATE '{row['first_day']}' "
        f"AND reason RLIKE {text_sql(pattern_of_blanked(row['reason']))} THEN {text_sql(row['reason'])}"
        for row in rows_of(rows)
    )


def quarantine_without(rows: DataFrame, customer_ids: Collection[str]) -> DataFrame:
    """Blanks the bad rows that name an erased id, and their reasons, which may quote them."""
    is_theirs = F.expr(names_a_customer_sql(customer_ids))
    return rows.withColumns({name: F.when(is_theirs, ERASED).otherwise(F.col(name)) for name in ("reason", "row")})


def with_paths_blanked(rows: DataFrame, blanked_paths: Mapping[str, str]) -> DataFrame:
    for path, blanked in blanked_paths.items():
        naming = {"file", "subject_id", "message"}.intersection(rows.columns)
        rows = rows.withColumns({name: F.replace(F.col(name), F.lit(path), F.lit(blanked)) for name in naming})
    return rows


def message_without(message: str | None, customer_ids: Collection[str]) -> str | None:
    """Blanks a refusal that quotes a row of an erased id."""
    if message and customer_ids and re.search(cell_pattern_of(customer_ids), message):
        return f"{ERASED} The message named an erased customer. `ingest --dry-run` on the file shows it."
    return message
