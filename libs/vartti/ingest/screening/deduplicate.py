"""Compares a load's rows with each other: equal ones merge, and conflicting ones get a `rejection` for quarantine."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.schema import FLAG, INSTANT, LONG, TEXT, Column, Shape, is_a, union_of
from vartti.ingest.new_loads import NTH_LOAD
from vartti.ingest.options import LoadOptions
from vartti.ingest.screening.circles import CLOSES_A_CIRCLE, keys_closing_circles
from vartti.ingest.screening.waves import Wave
from vartti.ingest.staging.fingerprints import row_keys
from vartti.ingest.staging.packing import (
    VERSION_KEY,
    for_each,
    keys_of_values,
    merge,
    peaks,
    point_day_numbers,
    whole_point_days,
)
from vartti.ingest.staging.read_stats import LoadStats
from vartti.ingest.staging.staged_rows import STAGED, arrow_rows, in_role
from vartti.lake.tables.inputs import VERSIONS
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import AS_SETTLED, Instant
from vartti.market.datasets import (
    CONTRACTS,
    MASTER_DATASETS,
    MEASUREMENTS,
    NETWORK_CONTRACTS,
    NETWORK_PRODUCTS,
    REFERENCE_DATASETS,
    SALES_PRODUCTS,
    SUCCESSIONS,
)
from vartti.market.parameters import Parameters
from vartti.rules.arrays.arrow import Ints, integers
from vartti.spark.frames import instant_lit

OWNED_DATASETS = (CONTRACTS, NETWORK_CONTRACTS, NETWORK_PRODUCTS, SALES_PRODUCTS)
"""A contract's id belongs to one point, a network product's to one DSO, and a sales product's to its supplier."""

_DISAGREES = (
    "Another row of this load has the same key, resolution and registration time, and says something else. "
    "Keep one of them, or give the newer a later registered_at."
)
_BY_OWNER_SQL = f"CASE WHEN {is_a(NETWORK_PRODUCTS)} THEN {{}} WHEN {is_a(SALES_PRODUCTS)} THEN {{}} ELSE {{}} END"
_OWNED_SQL = _BY_OWNER_SQL.format("product_id", "product_id", "contract_id")
_OWNER_SQL = _BY_OWNER_SQL.format("dso_id", "supplier_id", "metering_point_id")
_TAKEN_SQL = (
    "concat('The id ', owned, ' belongs to the ', "
    + _BY_OWNER_SQL.format("'grid operator '", "'supplier '", "'point '")
    + ", owner, '. Give this row an id of its own, as by prefixing it with the name of its party, or void the load "
    "that used the id first.')"
)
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
_OF_A_RECORD = (
    *(f"`{column.name}`" for column in union_of(*MASTER_DATASETS, *REFERENCE_DATASETS)),
    *("dataset", "file", "block", "line", "key", "fingerprint", "absent", NTH_LOAD.name, "rejection"),
    "CAST(NULL AS STRING) AS sent_by",
)
_KEPT_APART = NTH_LOAD.name, "rejection"
ROWS_A_TASK = {"values": 8_000_000, "versions": 1_000_000, "records": 250_000}


def deduplicate_versions(staged: DataFrame, wave: Wave, parameters: Parameters, options: LoadOptions) -> DataFrame:
    """Merges the parts of each version. A task gets a range of (day, point), so a month's few files do not overlap.

    A part that has a `rejection` already becomes the keys of its values.
    """
    parts = wave.of_staged(staged).select(*_KEPT_APART, *VERSION_KEY, "first_quarter", "qualities", "micro_kwh")
    tasks = 1 + max(wave.values // ROWS_A_TASK["values"], wave.versions // ROWS_A_TASK["versions"])
    order = ("day", "metering_point_id")
    spread = parts.repartitionByRange(tasks, *order) if tasks > 1 else parts.coalesce(1)
    kernel = partial(_merged, parameters, options.as_settled, options.earliest)
    merged = spread.sortWithinPartitions(*order).mapInArrow(kernel, _MERGED.ddl)
    return merged.selectExpr("*", "substring(CAST(day AS STRING), 1, 7) AS month")


def _merged(
    parameters: Parameters, as_settled: bool, earliest: Instant | None, parts: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for point_days in whole_point_days(parts):
        versions, bad = merge(point_days, *_KEPT_APART)
        if versions["rejection"].null_count < len(versions):
            forbidden = versions["rejection"].is_valid()
            bad = pa.concat_tables([bad, keys_of_values(versions.filter(forbidden), *_KEPT_APART)])
            versions = versions.filter(pc.invert(forbidden))
        constants: dict[str, object] = {}
        point_day = point_day_numbers(versions)
        versions = versions.append_column("repeats", pa.array(np.bincount(point_day)[point_day] > 1))
        versions = versions.append_column("peak", pa.array(peaks(versions)))
        if earliest is not None:
            versions = moved_to(earliest, versions, point_day)
        if as_settled:
            versions = versions.rename_columns({"registered_at": "stated_at"})
            constants |= {"registered_at": AS_SETTLED, "late": False}
        else:
            closes = for_each(integers(versions["day"]), parameters.close)
            late = np.greater_equal(integers(versions["registered_at"]), closes)
            versions = versions.append_column("late", pa.array(late))
        yield from arrow_rows(_MERGED, versions, constants)
        keys = {"key": row_keys(bad, MEASUREMENTS), "rejection": bad["rejection"].fill_null(_DISAGREES)}
        yield from arrow_rows(_MERGED, pa.table({NTH_LOAD.name: bad[NTH_LOAD.name], **keys}), {})


def moved_to(earliest: Instant, versions: pa.Table, point_day: Ints) -> pa.Table:
    """Moves earlier registrations to a time. They keep their order by `stated_at`.

    At equal times a quarter beats its hour whatever they state, so a day that has both gets a microsecond between them.
    """
    stated, hourly = integers(versions["registered_at"]), integers(versions["resolution_min"]) == 60
    early = stated <= earliest
    times = np.maximum(stated, earliest)
    mixed = early & np.isin(point_day, np.intersect1d(point_day[early & hourly], point_day[early & ~hourly]))
    pairs, of_version = np.unique(np.column_stack([point_day[mixed], stated[mixed]]), axis=0, return_inverse=True)
    times[mixed] += (np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0]))[of_version.ravel()]
    versions = versions.drop_columns("registered_at").append_column("registered_at", pa.array(times, INSTANT.arrow))
    return versions.append_column("stated_at", pa.array(stated, INSTANT.arrow, mask=~early))


def deduplicate_records(staged: DataFrame, totals: LoadStats, viewpoint: Viewpoint, options: LoadOptions) -> DataFrame:
    """Keeps one row of master or reference data for each key, resolution and registration time."""
    owned_sql = f"if({is_a(*OWNED_DATASETS)}, {_OWNED_SQL}, NULL)"
    # An owned id is a part of its rows' keys, so one shuffle serves to compare both keys and owners.
    rows = in_role(staged, "record").selectExpr(
        *_OF_A_RECORD, f"{owned_sql} AS owned", f"coalesce({owned_sql}, key) AS compared"
    )
    tasks = 1 + totals.counts["read"] // ROWS_A_TASK["records"]
    rows = rows.repartition(tasks, "compared") if tasks > 1 else rows.coalesce(1)
    by_key = (
        "OVER (PARTITION BY compared, dataset, nth_load, key ORDER BY fingerprint, length(absent) "
        "ROWS BETWEEN UNBOUNDED PRECEDING AND"
    )
    rows = rows.selectExpr(
        "*",
        f"row_number() {by_key} CURRENT ROW) AS nth",
        f"fingerprint != max(fingerprint) {by_key} UNBOUNDED FOLLOWING) AS disagrees",
    ).where("nth = 1")
    reason = F.when(F.isnotnull("rejection"), F.col("rejection")).when(F.col("disagrees"), _DISAGREES)
    if owned := totals.of(*OWNED_DATASETS).datasets:
        rows = _with_owners(rows, viewpoint, stored=viewpoint.has(*owned))
        reason = reason.when(F.expr(f"owned IS NOT NULL AND owner != {_OWNER_SQL}"), F.expr(_TAKEN_SQL))
    if totals.of(SUCCESSIONS).chunks and (keys := keys_closing_circles(rows, viewpoint)):
        reason = reason.when(F.col("key").isin(keys), CLOSES_A_CIRCLE)
    stated, times = F.col("registered_at"), {"stated_at": F.expr("CAST(NULL AS TIMESTAMP_LTZ)")}
    if options.as_settled:
        master = F.expr(is_a(*MASTER_DATASETS))
        times = {"stated_at": stated, "registered_at": F.when(master, instant_lit(AS_SETTLED))}
    elif options.earliest is not None:
        early = stated <= (earliest := instant_lit(options.earliest))
        times = {"stated_at": F.when(early, stated), "registered_at": F.when(early, earliest).otherwise(stated)}
    return rows.withColumns({"rejection": reason, **times}).drop("owned", "compared", "nth", "owner", "stored")


def _with_owners(rows: DataFrame, viewpoint: Viewpoint, stored: bool) -> DataFrame:
    """Adds each id's `owner`: the one in the lake, or else the first in this pass."""
    in_order = (
        "PARTITION BY compared, dataset "
        "ORDER BY disagrees OR rejection IS NOT NULL, nth_load, registered_at, file, block, line"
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
