from vartti.spark.frames import rows_of, without_null_arrays


def test_null_arrays_become_empty_and_all_else_stays(spark):
    rows = spark.sql("SELECT * FROM VALUES (1, array(5L, NULL), 'a'), (2, NULL, NULL) AS t(id, numbers, text)")
    filled = without_null_arrays(rows)
    assert filled.dtypes == rows.dtypes
    assert rows_of(filled.orderBy("id")) == [
        {"id": 1, "numbers": [5, None], "text": "a"},
        {"id": 2, "numbers": [], "text": None},
    ]
