"""Spark idioms that hold in any session: classic or Connect, ANSI or not, in any time zone."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from vartti.common.schema import Shape, require_columns
from vartti.market.calendar import Day, Instant, Span
from vartti.rules.arrays.packed import HEADER_BYTES

_MOST_LISTED = 64
_SPARKS_DEFAULT_TASKS = 200


def is_classic(spark: SparkSession) -> bool:
    """Tells whether the session's JVM is this process's own, and not a Spark Connect server."""
    return getattr(spark, "_jvm", None) is not None


def usual_tasks(spark: SparkSession) -> int:
    """Gives the tasks that the session has for a shuffle, which is all that Connect tells of a cluster's size."""
    stated = str(spark.conf.get("spark.sql.shuffle.partitions"))
    return int(stated) if stated.isdecimal() else _SPARKS_DEFAULT_TASKS  # Databricks may say auto


def frame_of(spark: SparkSession, shape: Shape, rows: Sequence[Mapping[str, Any]]) -> DataFrame:
    """Makes a small frame. Days and instants may be given as Vartti's integers."""
    if not rows:
        return spark.sql(empty_sql(shape))
    require_columns(shape.arrow_schema, chain.from_iterable(rows))
    return spark.createDataFrame(pa.Table.from_pylist(list(rows), shape.arrow_schema))


def empty_sql(shape: Shape) -> str:
    """Gives a query that has a shape's columns and no rows."""
    nulls = ", ".join(f"CAST(NULL AS {column.type.sql}) AS `{column.name}`" for column in shape.columns)
    return f"SELECT {nulls} WHERE false"


def conform(frame: DataFrame, shape: Shape) -> DataFrame:
    """Selects exactly the shape's columns and types. A column that the frame lacks is NULL."""
    present = set(frame.columns)
    return frame.selectExpr(
        *(
            f"CAST({f'`{column.name}`' if column.name in present else 'NULL'} AS {column.type.sql}) AS `{column.name}`"
            for column in shape.columns
        )
    )


def union_all(frames: Iterable[DataFrame]) -> DataFrame:
    """Stacks frames by their columns' names. A column that one lacks is NULL in its rows."""
    return reduce(lambda upper, lower: upper.unionByName(lower, allowMissingColumns=True), frames)


def in_few_files(frame: DataFrame) -> DataFrame:
    """Gathers the few rows that many tasks give, or each task would write a file for every later reader to open."""
    return frame.hint("rebalance")


def without_null_arrays(frame: DataFrame) -> DataFrame:
    """Replaces null arrays by empty ones, since Spark hands Python a run of them in quadratic time."""
    arrays = [name for name, kind in frame.dtypes if kind.startswith("array")]
    return frame.withColumns({name: F.coalesce(name, F.array()) for name in arrays}) if arrays else frame


def rows_of(frame: DataFrame) -> list[dict[str, Any]]:
    """Fetches a small result, with times in UTC. `collect()` would give them in the machine's zone."""
    rows: list[dict[str, Any]] = frame.toArrow().to_pylist()
    return rows


def text_sql(text: str) -> str:
    """Writes any text as a literal. Spark would put settings in place of `${…}`, even there."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'").replace("{", "\\u007b") + "'"


def day_lit(day: Day) -> Column:
    return F.expr(f"date_from_unix_date({day:d})")


def instant_lit(instant: Instant) -> Column:
    return F.expr(f"timestamp_micros({instant:d})")


def within(spans: Iterable[Span], day: str = "day") -> Column:
    """Tests whether a day is in any of the spans, in a form that lets Delta skip files."""
    tests = [
        f"`{day}` BETWEEN date_from_unix_date({first:d}) AND date_from_unix_date({last:d})" for first, last in spans
    ]
    return F.expr(any_of_sql(tests))


def any_of_sql(tests: Sequence[str]) -> str:
    """Joins tests by OR in a balanced tree, since Spark recurses over a long chain until its stack ends."""
    if len(tests) <= 1:
        return tests[0] if tests else "false"
    return f"({any_of_sql(tests[: len(tests) // 2])} OR {any_of_sql(tests[len(tests) // 2 :])})"


def among(numbers: Iterable[int], column: str = "attempt") -> Column:
    """Tests whether a column is one of some journal numbers. `isin` would call the JVM for each."""
    return F.expr(among_sql(numbers, column))


def among_sql(numbers: Iterable[int], column: str = "attempt") -> str:
    """Gives SQL for whether a column is among some numbers. Many go as bits, since Spark plans a long IN slowly."""
    wanted = np.unique(np.fromiter(numbers, np.int64))
    if len(wanted) <= _MOST_LISTED:
        return f"`{column}` IN ({', '.join(map(str, wanted))})" if len(wanted) else "false"
    least, greatest = wanted[0], wanted[-1]
    bits = np.zeros(((greatest - least) // 64 + 1) * 64, bool)
    bits[wanted - least] = True
    words = ",".join(map(str, np.packbits(bits, bitorder="little").view("<i8").tolist()))
    word = f"get(CAST(split('{words}', ',') AS ARRAY<BIGINT>), CAST((`{column}` - {least}) DIV 64 AS INT))"
    is_set = f"bit_get({word}, CAST(pmod(`{column}` - {least}, 64) AS INT)) = 1"
    return f"(`{column}` BETWEEN {least} AND {greatest} AND {is_set})"


def looked_up(values: Mapping[int, int], column: str = "attempt") -> Column:
    """Gives the value for a column's journal number. The values go as bytes, which Spark plans as one literal."""
    table = np.zeros(max(values, default=0) + 1, ">i4")
    table[list(values)] = list(values.values())
    packed = F.substring(F.lit(table.tobytes()), F.expr(f"CAST(`{column}` * 4 + 1 AS INT)"), F.lit(4))
    return F.conv(F.hex(packed), 16, 10).cast("int")


def finnish_day_sql(instant: str) -> str:
    """Gives the Finnish day of an instant. A cast to a date would use the session's zone."""
    shifted = f"unix_seconds(from_utc_timestamp({instant}, 'Europe/Helsinki'))"
    return f"date_from_unix_date(CAST({shifted} DIV 86400 AS INT))"


def quarter_start_sql(day: str, quarter: str) -> str:
    """Gives the instant that starts a day's quarter, counted from 0."""
    start_of_day = f"to_utc_timestamp(timestamp_seconds(unix_date({day}) * 86400L), 'Europe/Helsinki')"
    return f"timestamp_seconds(unix_seconds({start_of_day}) + ({quarter}) * 900L)"


def month_sql(day: str) -> str:
    return f"substring(CAST({day} AS STRING), 1, 7)"


def kwh_sql(micro_kwh: str) -> str:
    return f"CAST(CAST({micro_kwh} AS DECIMAL(28,0)) * 0.000001 AS DECIMAL(28,6))"


def packed_length_sql(array: str) -> str:
    return f"CAST((length({array}) - {HEADER_BYTES}) DIV {_width_sql(array)} AS INT)"


def packed_positions_sql(array: str) -> str:
    """Gives a lateral view that has a row for each `position` in a packed array."""
    return f"LATERAL VIEW posexplode(array_repeat(0, {packed_length_sql(array)})) AS position, unused"


def packed_step_sql(array: str) -> str:
    return _integer_sql(f"substring({array}, 2, 2)")


def packed_item_sql(array: str, position: str = "position", step: str | None = None) -> str:
    """Gives the integer at a position of a packed array, or null past its end. Its `step` may have been read before."""
    width = _width_sql(array)
    item = _integer_sql(f"substring({array}, {HEADER_BYTES + 1} + {position} * {width}, {width})")
    # Moved to the top of 64 bits and back, a narrow integer gets its sign, and every width's null looks the same.
    spare_bits = f"64 - 8 * {width}"
    units = f"shiftright(nullif(shiftleft({item}, {spare_bits}), shiftleft(1L, 63)), {spare_bits})"
    return f"{units} * {step or packed_step_sql(array)}"


def _width_sql(array: str) -> str:
    return f"ascii(CAST(substring({array}, 1, 1) AS STRING))"


def _integer_sql(big_endian: str) -> str:
    return f"CAST(conv(hex({big_endian}), 16, -10) AS BIGINT)"


def in_parallel(*tasks: Callable[[], Any]) -> list[Any]:
    """Runs independent Spark actions at once, since small ones leave most cores idle. Gives their results in order."""
    with ThreadPoolExecutor(len(tasks)) as pool:
        return [future.result() for future in [pool.submit(task) for task in tasks]]
