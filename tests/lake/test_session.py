import pyarrow as pa
import pyspark


def test_local_workers_use_the_installed_pyspark_and_no_zipped_copy(spark):
    def where(batches):
        yield pa.record_batch({"file": [pyspark.__file__]})

    assert spark.range(0, 1, 1, 1).mapInArrow(where, "file STRING").first().file == pyspark.__file__
