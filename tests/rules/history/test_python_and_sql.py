"""Precedence, and the end of a period, each have a form in Python and one in SQL. The two must agree."""

from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vartti.market.calendar import from_date
from vartti.rules.arrays.arrow import integers
from vartti.rules.history import precedence
from vartti.rules.history.periods import Period, Periods, period_end_sql

FEW = st.integers(1, 3)
DAYS = st.integers(0, 12).map(lambda offset: date(2026, 1, 1) + timedelta(offset))
VERSION = pa.schema(dict.fromkeys(("key", "registered_at", "load", "resolution_min", "stated_at"), pa.int64()))
PERIOD = pa.schema({"entity": pa.int64(), "first_day": pa.date32(), "last_day": pa.date32()})


def table(schema, rows):
    return pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema)


@pytest.mark.parametrize("name", ["VALUE_PRECEDENCE", "MASTER_PRECEDENCE", "REFERENCE_PRECEDENCE"])
@settings(max_examples=4)
@given(st.lists(st.tuples(FEW, FEW, FEW, st.sampled_from([15, 60]), st.none() | FEW), min_size=40, max_size=80))
def test_both_forms_of_precedence_rank_rows_alike(spark, name, versions):
    order, rows = getattr(precedence, name), table(VERSION, versions)
    deciding = ["key", *(criterion.column for criterion in order)]
    keys = precedence.lexsort_keys(order, rows, integers(rows["load"]))
    in_python = rows.take(np.lexsort([*keys, integers(rows["key"])])).select(deciding)

    frame = spark.createDataFrame(rows)
    ranked = frame.selectExpr("*", f"{precedence.rank_sql(order, ['key'])} AS rank")
    assert ranked.orderBy("key", ranked["rank"].desc()).select(deciding).toArrow().equals(in_python)
    query = f"SELECT {', '.join(deciding)} FROM {{rows}} ORDER BY key, {precedence.order_sql(order)}"
    assert spark.sql(query, rows=frame).toArrow().equals(in_python)


@settings(max_examples=6)
@given(st.dictionaries(st.tuples(FEW, DAYS), st.none() | DAYS, min_size=8))
def test_both_forms_end_a_period_on_the_same_day(spark, last_days):
    in_python = {}
    for entity in {entity for entity, _ in last_days}:
        own = ((first, last) for (of, first), last in last_days.items() if of == entity)
        periods = Periods(Period(from_date(first), last and from_date(last)) for first, last in own)
        in_python |= {(entity, row.first_day): periods.end(position) for position, row in enumerate(periods.rows)}

    frame = spark.createDataFrame(table(PERIOD, ((*key, last) for key, last in last_days.items())))
    ends = frame.selectExpr("entity", "unix_date(first_day)", f"unix_date({period_end_sql('entity')})").collect()
    assert {(entity, first): end for entity, first, end in ends} == in_python
