import os

import numpy as np
import pyarrow as pa
import pyspark
import pytest


def test_local_workers_use_the_installed_pyspark_and_no_zipped_copy(spark):
    def where(batches):
        yield pa.record_batch({"file": [pyspark.__file__]})

    assert spark.range(0, 1, 1, 1).mapInArrow(where, "file STRING").first().file == pyspark.__file__


@pytest.mark.skipif(os.cpu_count() < 2, reason="two tasks must run at once")
def test_local_workers_draw_random_numbers_of_their_own(spark):
    def draw(batches):
        pyspark.BarrierTaskContext.get().barrier()  # so that the tasks cannot share a worker
        yield pa.record_batch({"worker": [os.getpid()], "state": [np.random.get_state()[1].tobytes()]})

    drawn = spark.range(0, 2, 1, 2).mapInArrow(draw, "worker LONG, state BINARY", barrier=True).collect()
    assert len({bytes(row.state) for row in drawn}) == len({row.worker for row in drawn}) == 2
