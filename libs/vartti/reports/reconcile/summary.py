"""Reports the differences: as a summary, which is short however many they are, and as a file that has them all."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.summary import Summary, text_table
from vartti.market.calendar import Span, span_text
from vartti.reports.export.files.column_text import csv_header, csv_lines
from vartti.reports.reconcile.differences import CLASSES, DIFFERENCES
from vartti.reports.reconcile.files import OwnBooks
from vartti.spark.frames import rows_of

MOST_LISTED = 10
"""Of each class."""
_ROWS_AT_ONCE = 10_000
_ORDER = ("class", "metering_point_id", "first_day")


def summary(
    supplier: str,
    differences: DataFrame,
    own: OwnBooks,
    chosen: Sequence[Span],
    summed_days: Sequence[Span],
    out: Path | None,
) -> Summary:
    sums = F.count("*").alias("differences"), F.count_distinct("metering_point_id").alias("points")
    counts = {row.pop("class"): row for row in rows_of(differences.groupBy("class").agg(*sums))}
    rank = F.row_number().over(Window.partitionBy("class").orderBy(F.abs("difference_kwh").desc(), *_ORDER[1:]))
    ranked = differences.withColumn("rank", rank).where(F.col("rank") <= MOST_LISTED)
    largest = rows_of(ranked.orderBy("class", "rank").drop("rank")) if counts else []

    dates = f"in {some_of(map(span_text, chosen))}" if chosen else "for all time"
    compared = [f"contract dates {dates}"] if own.contracts is not None else []
    compared += [f"daily sums in {some_of(map(span_text, summed_days))}"] if summed_days else []
    lines = [f"Compared {' and '.join(compared)} with the lake's newest data."]
    for name in (name for name in CLASSES if name in counts):
        rows = [row for row in largest if row["class"] == name]
        shown = [column for column in DIFFERENCES.names[1:] if any(row[column] is not None for row in rows)]
        lines += ["", f"{name}, at {counted(counts[name]['points'], 'point')}: {CLASSES[name]}"]
        lines += text_table(shown, [[row[column] for column in shown] for row in rows])
        if more := counts[name]["differences"] - len(rows):
            lines.append(f"  … and {more:,} more" + ("" if out else "; --out FILE lists them all"))
    if out:
        lines += ["", f"Every difference is in {out}."]
    by_class = {name: counts[name]["differences"] if name in counts else 0 for name in CLASSES}
    total = sum(by_class.values())
    outcome = f"differ in {counted(total, 'place')}" if total else "agree"
    facts = {"supplier_id": supplier, "differences": total, "by_class": by_class, "largest": largest}
    headline = f"Supplier {supplier} and the lake {outcome}."
    return Summary(headline, lines, own.warnings, {**facts, "out": out and str(out)})


def check_target(out: Path, sources: Sequence[str]) -> None:
    """Refuses an --out that cannot be written or is an input, before any work is done."""
    if out.is_dir() or not out.parent.is_dir():
        raise Refusal(f"{out} cannot be written. Give --out a file in a folder that exists.")
    if any(out.resolve() == Path(source).resolve() for source in sources):
        raise Refusal(f"{out} is one of the files to compare. Give --out another name.")


def write_csv(differences: DataFrame, out: Path) -> None:
    """Writes the differences a partition at a time, so that the driver never holds them all."""
    rows = differences.orderBy(*_ORDER).toLocalIterator()
    try:
        with out.open("wb") as file:
            file.write(csv_header(DIFFERENCES.names))
            while some := [row.asDict() for row in islice(rows, _ROWS_AT_ONCE)]:
                file.write(csv_lines(pa.RecordBatch.from_pylist(some, DIFFERENCES.arrow_schema), DIFFERENCES.names))
    except OSError as error:
        raise Refusal(f"{out} cannot be written: {error.strerror}. Give --out another file.") from None
