import random

import pytest

from vartti.spark.frames import among, looked_up, rows_of, without_null_arrays


def test_null_arrays_become_empty_and_all_else_stays(spark):
    rows = spark.sql("SELECT * FROM VALUES (1, array(5L, NULL), 'a'), (2, NULL, NULL) AS t(id, numbers, text)")
    filled = without_null_arrays(rows)
    assert filled.dtypes == rows.dtypes
    assert rows_of(filled.orderBy("id")) == [
        {"id": 1, "numbers": [5, None], "text": "a"},
        {"id": 2, "numbers": [], "text": None},
    ]


@pytest.mark.parametrize("numbers", [[], [7], range(3, 131), random.Random(1).sample(range(70, 900), 400)])
def test_few_numbers_and_many_are_found_alike(spark, numbers):
    values = {number: 70_000 + number for number in numbers}
    rows = spark.range(1000).toDF("attempt")
    found = rows.where(among(numbers)).select("attempt", looked_up(values).alias("value"))
    assert {row["attempt"]: row["value"] for row in rows_of(found)} == values
    assert rows.where(~among(numbers)).count() == 1000 - len(values)
