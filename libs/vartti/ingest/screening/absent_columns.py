"""Lets a column that a file lacks keep the value that its key had."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from vartti.common import schema
from vartti.ingest.new_loads import NEW_LOAD_SQL, NTH_LOAD
from vartti.ingest.readers.values.row_rules import breaches, waits_for_kept_values
from vartti.ingest.readers.values.row_status import mask
from vartti.ingest.staging.read_stats import LoadStats
from vartti.ingest.staging.staged_rows import in_role, is_absent_sql
from vartti.lake.viewpoint import Viewpoint
from vartti.market.datasets import DATASETS, MASTER_DATASETS, REFERENCE_DATASETS, Dataset
from vartti.rules.history.precedence import MASTER_PRECEDENCE, order_sql
from vartti.spark.frames import union_all


def empty_columns(totals: LoadStats, viewpoint: Viewpoint) -> list[schema.Column]:
    """Lists the datasets' columns that no row of a load has a value in, or can get one in from the lake."""
    used = {"registered_at", "cancelled", "supplier_id"}  # which Vartti may fill in
    used |= {name for chunk in totals.chunks for name in chunk.filled}
    used |= totals.of(*filter(viewpoint.has, totals.datasets)).absent
    return [column for column in schema.union_of(*MASTER_DATASETS, *REFERENCE_DATASETS) if column.name not in used]


def with_kept_values(
    rows: DataFrame, staged: DataFrame, totals: LoadStats, viewpoint: Viewpoint, empty: Sequence[schema.Column]
) -> DataFrame:
    """Fills in the columns that a file lacks from each key's previous row, and then checks the whole row again.

    It leaves the `empty` columns out.
    """
    lacking = [dataset for dataset in totals.datasets if totals.of(dataset).absent]
    stored = [dataset for dataset in lacking if viewpoint.has(dataset)]
    # Within files that all lack the same, there is nothing to keep.
    absences = {dataset: {tuple(chunk.absent) for chunk in totals.of(dataset).chunks} for dataset in lacking}
    filled = [dataset for dataset in lacking if dataset in stored or len(absences[dataset]) > 1]
    if filled:
        earlier = []
        if stored:
            keys = in_role(staged, "record").select(_entity(stored))
            earlier = [viewpoint.records(*stored).withColumn("entity", _entity(stored)).join(keys, "entity", "semi")]
        rows = _filled(rows, earlier, filled, sorted(totals.of(*filled).absent))
    unsure = [
        dataset.name
        for dataset in lacking
        if dataset in filled or waits_for_kept_values(dataset, totals.of(dataset).absent)
    ]
    rows = rows.drop(*(column.name for column in empty))
    if not unsure:
        return rows
    is_unsure = F.col("dataset").isin(unsure)
    checked = rows.where(is_unsure).mapInArrow(partial(_checked, unsure), rows.schema)
    return checked if len(unsure) == len(totals.datasets) else checked.union(rows.where(~is_unsure))


def _entity(datasets: Sequence[Dataset]) -> Column:
    cases = (
        f"WHEN '{dataset.name}' THEN to_json(struct(dataset, `{'`, `'.join(dataset.key)}`))" for dataset in datasets
    )
    return F.expr(f"CASE dataset {' '.join(cases)} END").alias("entity")


def _filled(rows: DataFrame, earlier: Sequence[DataFrame], datasets: Sequence[Dataset], names: list[str]) -> DataFrame:
    # Rows of other datasets go by their key, or they would all meet in one task.
    new = rows.withColumns({"entity": F.coalesce(_entity(datasets), "key"), "load": F.expr(NEW_LOAD_SQL)})
    window = f"OVER (PARTITION BY entity ORDER BY {order_sql(MASTER_PRECEDENCE)} ROWS UNBOUNDED PRECEDING)"

    def kept(name: str) -> str:
        # In a struct, so that an empty cell counts as said. A cancelled key has had nothing.
        is_silent = f"rejection IS NOT NULL OR ({is_absent_sql(name)} AND NOT cancelled)"
        said = f"if({is_silent}, NULL, named_struct('cell', if(cancelled, NULL, `{name}`)))"
        return (
            f"coalesce(if({is_absent_sql(name)}, (last_value({said}, true) {window}).cell, NULL), `{name}`) AS `{name}`"
        )

    both = union_all([new, *earlier]).selectExpr(
        *(kept(name) if name in names else f"`{name}`" for name in rows.columns)
    )
    return both.where(F.col(NTH_LOAD.name).isNotNull())


def _checked(dataset_names: Sequence[str], batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        rejections = batch["rejection"]
        for dataset in map(DATASETS.__getitem__, dataset_names):
            is_own = mask(pc.equal(batch["dataset"], dataset.name)) & ~mask(batch["cancelled"])
            values = {column.name: pa.nulls(len(batch), column.type.arrow) for column in dataset.columns}
            values |= {name: batch[name] for name in values.keys() & batch.schema.names}
            for rows, reason in breaches(dataset, values):
                if np.any(broken := is_own & mask(rows)):
                    rejections = pc.coalesce(rejections, pc.if_else(broken, reason, None))
        yield batch.set_column(batch.schema.get_field_index("rejection"), "rejection", rejections)
