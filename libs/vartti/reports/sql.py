"""`sql`: runs a user's query over the views, and writes its result."""

import csv
import json
import re
from collections.abc import Sequence
from typing import TextIO

import pyarrow as pa
from pyspark.errors import ParseException, PySparkException
from pyspark.sql import DataFrame

from vartti.common.errors import Refusal
from vartti.common.summary import plain, progress
from vartti.lake.failures import refusals_unwrapped
from vartti.lake.job import Job
from vartti.market.calendar import Span
from vartti.reports.read_only import reading_statement, without_wrapper
from vartti.reports.views import all_views, open_view

_TEXT_OR_WORD = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|--[^\n]*|/\*.*?\*/|(\w+)""", re.DOTALL)
_ROWS_AT_ONCE = 10_000


def run_query(job: Job, text: str, points: Sequence[str], days: Span | None) -> DataFrame:
    """Runs a statement that only reads. The views that it names are registered as temporary views of the session."""
    try:
        text = reading_statement(job.spark, text)
    except ParseException as error:
        raise Refusal(
            f"Spark cannot run this as a query: {without_wrapper(_cause(error))}\n"
            "sql only reads. Give it one query, or DESCRIBE, SHOW or EXPLAIN of a query."
        ) from error
    if not job.journal.entries:
        progress.warning("There is no lake at %s, so every view is empty", job.store.location)
    words = {word.lower() for word in _TEXT_OR_WORD.findall(text)}
    for name in sorted(words & set(all_views())):
        open_view(job, name, points, days).createOrReplaceTempView(name)
    try:
        result = job.spark.sql(text)
        result.schema  # noqa: B018 - Connect analyses nothing until asked
    except PySparkException as error:
        raise _cannot_run(error) from error
    return result


def fetch(result: DataFrame) -> pa.Table:
    try:
        with refusals_unwrapped():
            return result.toArrow()
    except PySparkException as error:
        raise _cannot_run(error) from error


def write_table(table: pa.Table, out: TextIO, as_json: bool) -> None:
    """Writes the table as CSV, or as a JSON object for each row."""
    writer = csv.writer(out, lineterminator="\n")
    if not as_json:
        writer.writerow(table.column_names)
    for batch in table.to_batches(_ROWS_AT_ONCE):
        if as_json:
            out.writelines(f"{_cell(row)}\n" for row in batch.to_pylist())
        else:
            writer.writerows(zip(*(map(_cell, column.to_pylist()) for column in batch.columns), strict=True))


def _cannot_run(error: Exception) -> Refusal:
    return Refusal(f"Spark cannot run the query: {_cause(error)}\ndocs/views.md lists the views and their columns.")


def _cause(error: Exception) -> str:
    return re.split(r";\n|\nJVM stacktrace|\n\tat ", str(error).strip())[0].strip()


def _cell(value: object) -> str:
    return json.dumps(value, default=plain, ensure_ascii=False) if isinstance(value, list | dict) else plain(value)
