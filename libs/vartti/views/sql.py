"""`sql`: runs a user's query over the views, and writes its result."""

import csv
import json
import re
from typing import TextIO

import pyarrow as pa
from pyspark.errors import ParseException, PySparkException
from pyspark.sql import DataFrame

from vartti.common.errors import Refusal
from vartti.common.summary import plain, progress
from vartti.lake.failures import refusals_unwrapped
from vartti.lake.job import Job
from vartti.views import all_views, open_view, views_named_in
from vartti.views.audience import OPERATORS
from vartti.views.read_only import reading_statement, without_wrapper
from vartti.views.view import Narrowing
from vartti.views.views_alone import refuse_all_but_views

_TEXT_OR_WORD = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|--[^\n]*|/\*.*?\*/|(\w+)""", re.DOTALL)
_ROWS_AT_ONCE = 10_000


def run_query(job: Job, text: str, asked: Narrowing) -> DataFrame:
    """Runs a statement that only reads. The views that it names are registered as temporary views of the session."""
    try:
        text = reading_statement(job.spark, text, only_a_query=asked.party is not None)
    except ParseException as error:
        raise Refusal(
            f"Spark cannot run this as a query: {without_wrapper(_cause(error))}\n"
            f"sql only reads. Give it one query{'' if asked.party else ', or DESCRIBE, SHOW or EXPLAIN of a query'}."
        ) from error
    if not job.journal.entries:
        progress.warning("There is no lake at %s, so every view is empty", job.store.location)
    words = {word.lower() for word in _TEXT_OR_WORD.findall(text)}
    names = words & set(all_views()) if asked.party is None else _views_for_a_party(job, text)
    for name in sorted(names):
        open_view(job, name, asked).createOrReplaceTempView(name)
    try:
        result = job.spark.sql(text)
        result.schema  # noqa: B018 - Connect analyses nothing until asked
    except PySparkException as error:
        raise _cannot_run(error) from error
    return result


def _views_for_a_party(job: Job, query: str) -> set[str]:
    """Judges the query on empty stand-ins, and names the views that it may need. No other's rows stay in reach."""
    # Even a word in a string counts, so that no view of an earlier query is left under a name that this one has.
    named = {view.name for view in views_named_in(query)}
    closed = {name for name in named if all_views()[name].audience is OPERATORS}
    for name in named:
        if name in closed:
            job.spark.catalog.dropTempView(name)
        else:
            # Not `frame_of`, whose NULLs are constants: Spark would try the query's conditions on them.
            view = all_views()[name]
            job.spark.createDataFrame(view.arrow_schema.empty_table(), view.ddl).createOrReplaceTempView(name)
    try:
        job.spark.sql(query).schema  # noqa: B018 - Connect analyses nothing until asked
    except PySparkException as error:
        if closed and "TABLE_OR_VIEW_NOT_FOUND" in str(error):
            raise Refusal(f"The view {min(closed)} is for the lake's operators only. Leave it out.") from None
        if "TABLE_OR_VIEW_NOT_FOUND" in str(error) or "`" in query:  # the error could tell of a stored table's columns
            raise Refusal(
                "With --party, a query may name the views and their columns alone. docs/views.md lists them."
            ) from None
        raise _cannot_run(error) from error
    refuse_all_but_views(job.spark, query)
    return named - closed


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
