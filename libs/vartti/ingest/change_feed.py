"""Turns a Delta change feed into ordinary rows: what each key is after the feed's commits."""

import re

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.errors import Refusal
from vartti.market.datasets import DIRECTION, MEASUREMENTS, Dataset

CHANGE_TYPE = "_change_type"
FEED_COLUMNS = (CHANGE_TYPE, "_commit_version", "_commit_timestamp")
_CHANGE_TYPES = ("insert", "update_preimage", "update_postimage", "delete")
_NAMES_WITHIN_BYTES = 2**14
_DELETED = f"{CHANGE_TYPE} = 'delete'"


def refuse_in_a_file(path: str, content: bytes) -> None:
    """Refuses a feed in a plain file, where deletes would load as rows. Parquet names its columns at its end."""
    if re.search(rb"(?<!\w)_change_type", content[:_NAMES_WITHIN_BYTES] + content[-_NAMES_WITHIN_BYTES:]):
        raise Refusal(f"{path} is a change feed, with the column {CHANGE_TYPE}. Load it as a table or a DataFrame.")


def apply_feed(name: str, feed: DataFrame, dataset: Dataset) -> DataFrame:
    """Returns each key's last change. A deleted value becomes missing, and any other deleted row cancelled."""
    feed = feed.toDF(*(column.strip().lower() for column in feed.columns))
    _refuse_what_cannot_apply(name, feed, dataset)
    if "_commit_version" not in feed.columns:
        feed = feed.withColumn("_commit_version", F.lit(0))
    rows = _with_deletes_as_rows(feed.where(f"{CHANGE_TYPE} != 'update_preimage'"), dataset)
    key = [column for column in (*dataset.key, "resolution", *DIRECTION) if column in rows.columns]
    registration = ["registered_at"] if "registered_at" in rows.columns else []
    # A commit that overwrites a table deletes and inserts the same key, which then stays.
    written_last = F.max(F.when(~F.expr(_DELETED), F.col("_commit_version"))).over(Window.partitionBy(*key))
    undone = F.expr(_DELETED) & F.coalesce(written_last >= F.col("_commit_version"), F.lit(False))
    rows = rows.withColumn("_undone", undone).where("NOT _undone")
    # Rows with other registration times are other versions, and say what was known when.
    newest = F.rank().over(Window.partitionBy(*key, *registration).orderBy(F.desc("_commit_version")))
    return rows.withColumn("_rank", newest).where("_rank = 1").drop("_rank", "_undone", *FEED_COLUMNS)


def _with_deletes_as_rows(rows: DataFrame, dataset: Dataset) -> DataFrame:
    types = dict(rows.dtypes)

    def on_delete(column: str, value: Column, type_if_absent: str = "string") -> Column:
        kind = types.get(column, type_if_absent).replace("void", "string")
        before = F.col(column) if column in types else F.lit(None)
        return F.when(F.expr(_DELETED), value.cast(kind)).otherwise(before.cast(kind))

    if dataset == MEASUREMENTS:
        changed = {"kwh": on_delete("kwh", F.lit(None)), "quality": on_delete("quality", F.lit("missing"))}
    else:
        changed = {"cancelled": on_delete("cancelled", F.lit(True), "boolean")}
    if "registered_at" in types and "_commit_timestamp" in types:
        # A deleted row carries its old time. With that, it would seem never to have been known.
        as_text = F.expr(
            "concat(CAST(timestampadd(MICROSECOND, unix_micros(_commit_timestamp), TIMESTAMP_NTZ '1970-01-01') "
            "AS STRING), 'Z')"
        )
        typed = types["registered_at"] == "timestamp"
        types["registered_at"] = "timestamp" if typed else "string"
        committed = F.greatest("registered_at", "_commit_timestamp") if typed else as_text
        changed["registered_at"] = on_delete("registered_at", F.when(F.isnotnull("registered_at"), committed))
    return rows.withColumns(changed)


def _refuse_what_cannot_apply(name: str, feed: DataFrame, dataset: Dataset) -> None:
    if lacking := [column for column in dataset.key if column not in feed.columns]:
        raise Refusal(f"{name} is a change feed without the column {lacking[0]}. Name its key as in {dataset.name}.")
    present = set(feed.select(CHANGE_TYPE).distinct().toArrow()[CHANGE_TYPE].to_pylist())
    if unknown := present - set(_CHANGE_TYPES):
        raise Refusal(f"{name} has the {CHANGE_TYPE} '{unknown.pop()}'. Only {', '.join(_CHANGE_TYPES)} are known.")
    if "delete" in present and dataset != MEASUREMENTS and "cancelled" not in dataset.names:
        raise Refusal(f"{name} deletes {dataset.name}, which can only be replaced. Filter its deletes out.")
