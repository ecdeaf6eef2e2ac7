"""Compares a load's rows with each other: equal ones merge, and conflicting ones get a `rejection` for quarantine."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import FLAG, LONG, TEXT, Column, Shape
from vartti.ingest.new_loads import NTH_LOAD
from vartti.ingest.staging.fingerprints import row_keys
from vartti.ingest.staging.packing import VERSION_KEY, for_each, merge, peaks, point_day_numbers, whole_point_days
from vartti.ingest.staging.read_stats import LoadStats
from vartti.ingest.staging.staged_rows import STAGED, arrow_rows, in_role
from vartti.ingest.validation.circles import CLOSES_A_CIRCLE, keys_closing_circles
from vartti.ingest.validation.waves import Wave
from vartti.lake.tables.inputs import VERSIONS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import AS_SETTLED
from vartti.market.datasets import (
    CONTRACTS,
    MASTER_DATASETS,
    MEASUREMENTS,
    NETWORK_CONTRACTS,
    NETWORK_PRODUCTS,
    SUCCESSIONS,
)
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import integers

OWNED_DATASETS = (CONTRACTS, NETWORK_CONTRACTS, NETWORK_PRODUCTS)
"""A contract's id belongs to one point, and a network product's to one DSO."""

_DISAGREES = (
    "Another row of this load has the same key, resolution and registration time, and says something else. "
    "Keep one of them, or give the newer a later registered_at."
)
_OWNED_SQL = "if(dataset = 'network_products', product_id, contract_id)"
_OWNER_SQL = "if(dataset = 'network_products', dso_id, metering_point_id)"
_MERGED = Shape(
    "merged",
    "Versions, and the keys of values that disagree.",
    (
        *VERSIONS.pick(*VERSION_KEY, "stated_at", "first_quarter", "qualities", "micro_kwh", "late"),
        NTH_LOAD,
        STAGED["key"],
        Column("rejection", TEXT, "Why the key is bad. Some datasets have a `reason` of their own."),
        Column("repeats", FLAG, "Whether the pass has another version of the point's day."),
        Column("peak", LONG, "Its largest quarter, in millionths of a kWh."),
    ),
)
ROWS_A_TASK = {"values": 8_000_000, "versions": 1_000_000, "records": 500_000}


def deduplicate_versions(staged: DataFrame, wave: Wave, parameters: Parameters, as_settled: bool) -> DataFrame:
    """Merges the parts of each version. A task gets a range of (day, point), so a month's few files do not overlap."""
    parts = wave.of_staged(staged).select(NTH_LOAD.name, *VERSION_KEY, "first_quarter", "qualities", "micro_kwh")
    tasks = 1 + max(wave.values // ROWS_A_TASK["values"], wave.versions // ROWS_A_TASK["versions"])
    order = ("day", "metering_point_id")
    spread = parts.repartitionByRange(tasks, *order) if tasks > 1 else parts.coalesce(1)
    merged = spread.sortWithinPartitions(*order).mapInArrow(partial(_merged, parameters, as_settled), _MERGED.ddl)
    return merged.selectExpr("*", "substring(CAST(day AS STRING), 1, 7) AS month")


def _merged(parameters: Parameters, as_settled: bool, parts: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for point_days in whole_point_days(parts):
        versions, clashes = merge(point_days, NTH_LOAD.name)
        constants: dict[str, object] = {}
        point_day = point_day_numbers(versions)
        versions = versions.append_column("repeats", pa.array(np.bincount(point_day)[point_day] > 1))
        versions = versions.append_column("peak", pa.array(peaks(versions)))
        if as_settled:
            versions = versions.rename_columns({"registered_at": "stated_at"})
            constants |= {"registered_at": AS_SETTLED, "late": False}
        else:
            closes = for_each(integers(versions["day"]), parameters.close)
            late = np.greater_equal(integers(versions["registered_at"]), closes)
            versions = versions.append_column("late", pa.array(late))
        yield from arrow_rows(_MERGED, versions, constants)
        keys = clashes.append_column("key", row_keys(clashes, MEASUREMENTS)).select([NTH_LOAD.name, "key"])
        yield from arrow_rows(_MERGED, keys, {"rejection": _DISAGREES})


def deduplicate_records(staged: DataFrame, totals: LoadStats, viewpoint: Viewpoint, as_settled: bool) -> DataFrame:
    """Keeps one row of master or reference data for each key, resolution and registration time."""
    rows = in_role(staged, "record").drop("stated_at")
    tasks = 1 + totals.counts["read"] // ROWS_A_TASK["records"]
    rows = rows.repartition(tasks, "key") if tasks > 1 else rows.coalesce(1)
    by_key = "OVER (PARTITION BY nth_load, key ORDER BY fingerprint ROWS BETWEEN UNBOUNDED PRECEDING AND"
    rows = rows.selectExpr(
        "*",
        f"row_number() {by_key} CURRENT ROW) AS nth",
        f"fingerprint != max(fingerprint) {by_key} UNBOUNDED FOLLOWING) AS disagrees",
    ).where("nth = 1")
    reason = F.when(F.col("disagrees"), _DISAGREES)
    if owned := totals.of(*OWNED_DATASETS).datasets:
        rows = _with_owners(rows, viewpoint, stored=viewpoint.has(*owned))
        reason = reason.when(F.expr(f"owned IS NOT NULL AND owner != {_OWNER_SQL}"), F.expr(_TAKEN_SQL))
    if totals.of(SUCCESSIONS).chunks and (keys := keys_closing_circles(rows, viewpoint)):
        reason = reason.when(F.col("key").isin(keys), CLOSES_A_CIRCLE)
    times = {"stated_at": F.expr("CAST(NULL AS TIMESTAMP_LTZ)")}
    if as_settled:
        master = F.col("dataset").isin([dataset.name for dataset in MASTER_DATASETS])
        settled = F.when(master, F.expr(f"timestamp_micros({AS_SETTLED})"))
        times = {"stated_at": F.col("registered_at"), "registered_at": settled}
    return rows.withColumns({"rejection": reason, **times})


_TAKEN_SQL = (
    "concat('The id ', owned, ' belongs to the ', if(dataset = 'network_products', 'grid operator ', 'point '), owner, "
    "'. Give this row an id of its own, or void the load that used the id first.')"
)


def _with_owners(rows: DataFrame, viewpoint: Viewpoint, stored: bool) -> DataFrame:
    """Adds each id's `owner`: the one in the lake, or else the first in this pass."""
    names = ", ".join(f"'{dataset.name}'" for dataset in OWNED_DATASETS)
    rows = rows.selectExpr("*", f"if(dataset IN ({names}), {_OWNED_SQL}, NULL) AS owned")
    # Rows of other datasets go by their key, or they would all meet in one task.
    in_order = (
        "PARTITION BY dataset, coalesce(owned, key) ORDER BY disagrees, nth_load, registered_at, file, block, line"
    )
    rows = rows.selectExpr("*", f"first_value({_OWNER_SQL}, true) OVER ({in_order}) AS owner")
    if not stored:
        return rows
    owners = viewpoint.records(*OWNED_DATASETS).selectExpr(
        "dataset", f"{_OWNED_SQL} AS owned", f"{_OWNER_SQL} AS stored"
    )
    owners = owners.groupBy("dataset", "owned").agg(F.min("stored").alias("stored"))
    return rows.join(owners, ["dataset", "owned"], "left").withColumn("owner", F.coalesce("stored", "owner"))


def accepted_rows(rows: DataFrame | None) -> DataFrame | None:
    return None if rows is None else rows.where("rejection IS NULL")
