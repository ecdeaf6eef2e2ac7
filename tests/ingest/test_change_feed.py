from datetime import UTC, datetime

import pyarrow as pa
import pytest

from tests.ingest.loading import ON_TIME, job_on, load, rows
from vartti.common.errors import Refusal
from vartti.ingest.change_feed import apply_feed
from vartti.market.calendar import now, parse_instant
from vartti.market.datasets import CONTRACTS, MEASUREMENTS, PRICES


@pytest.fixture
def upstream(spark, tmp_path):
    """Three contracts, of which one is then changed and another deleted."""
    path = str(tmp_path / "upstream")
    spark.sql(
        f"SELECT concat('c', id) AS contract_id, concat('p', id) AS metering_point_id, 'old' AS supplier_id, "
        f"'x' AS customer_id, DATE '2020-01-01' AS first_day, TIMESTAMP '{ON_TIME}' AS registered_at "
        "FROM range(1, 4, 1, 1)"
    ).write.format("delta").option("delta.enableChangeDataFeed", "true").save(path)
    spark.sql(f"UPDATE delta.`{path}` SET supplier_id = 'new' WHERE contract_id = 'c1'").collect()
    spark.sql(f"DELETE FROM delta.`{path}` WHERE contract_id = 'c2'").collect()
    return path


@pytest.mark.slow
def test_a_delta_table_loads_as_it_is_or_through_its_change_feed(store, spark, upstream):
    assert load(store, upstream, dry_run=True).facts["datasets"] == {"contracts": 2}

    feed = spark.read.format("delta").options(readChangeFeed="true", startingVersion=0).load(upstream)
    feed.createOrReplaceTempView("upstream_changes")
    assert load(store, table="upstream_changes").facts["quarantined"] == 0

    viewpoint = job_on(store).viewpoint
    assert rows(viewpoint.current(CONTRACTS), "contract_id", "supplier_id") == [("c1", "new"), ("c3", "old")]
    before_the_delete = viewpoint.current(CONTRACTS, as_of=parse_instant(ON_TIME) + 1)
    assert rows(before_the_delete, "contract_id") == [("c1",), ("c2",), ("c3",)]


def test_a_deleted_value_is_missing_unless_it_was_written_again(spark):
    changes = [("gone", "delete", 2), ("kept", "delete", 2), ("kept", "insert", 2), ("kept", "update_preimage", 3)]
    committed = datetime(2024, 6, 1, 12, tzinfo=UTC)
    same = {"Start": "2024-05-10T09:00:00Z", "kwh": "1", "registered_at": ON_TIME, "_commit_timestamp": committed}
    listed = [{"metering_point_id": p, **same, "_change_type": t, "_commit_version": v} for p, t, v in changes]
    feed = spark.createDataFrame(pa.Table.from_pylist(listed))
    assert rows(apply_feed("feed", feed, MEASUREMENTS), "metering_point_id", "kwh", "quality", "registered_at") == [
        ("gone", None, "missing", "2024-06-01 12:00:00Z"),
        ("kept", "1", None, ON_TIME),
    ]
    with pytest.raises(Refusal, match="deletes prices"):
        apply_feed("feed", feed, PRICES)


@pytest.mark.slow
def test_a_stream_that_retries_a_batch_loads_it_once(store, spark, upstream, tmp_path):
    location, crashed = store.location, tmp_path / "crashed"

    def load_batch(frame, batch_id):
        from vartti import Lake

        Lake(location, frame.sparkSession).ingest(frame, batch=f"contracts-{batch_id}", again=True)
        if not crashed.exists():
            crashed.touch()
            raise OSError("lost after the load, before the checkpoint")

    def run_stream():
        feed = spark.readStream.format("delta").options(readChangeFeed="true", startingVersion=0).load(upstream)
        stream = feed.writeStream.foreachBatch(load_batch).option("checkpointLocation", str(tmp_path / "checkpoint"))
        stream.trigger(availableNow=True).start().awaitTermination()

    with pytest.raises(Exception, match="before the checkpoint"):
        run_stream()
    run_stream()

    viewpoint = job_on(store).viewpoint
    assert [(each.batch, each.rows) for each in viewpoint.loads] == [("contracts-0", 4)]
    assert rows(viewpoint.current(CONTRACTS, as_of=now()), "contract_id") == [("c1",), ("c3",)]
