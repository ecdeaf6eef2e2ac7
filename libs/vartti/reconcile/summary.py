"""Reports the differences: as a summary, which is short however many they are, and as a file that has them all."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import Shape
from vartti.common.summary import Summary, text_table
from vartti.explain.formatting import cents, euros, party
from vartti.export.files.column_text import csv_header, csv_lines
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.calendar import Span, span_text
from vartti.market.money import EXACT, exact_sum, rounded
from vartti.reconcile.differences import CLASSES, DIFFERENCES
from vartti.reconcile.own_books import OwnBooks
from vartti.runs.named_runs import standing
from vartti.spark.frames import rows_of

MOST_LISTED = 10
"""Of each class."""
_ROWS_AT_ONCE = 10_000


def summary(
    supplier: str,
    differences: DataFrame,
    books: OwnBooks,
    chosen: Sequence[Span],
    summed_days: Sequence[Span],
    out: Path | None,
) -> Summary:
    dates = f"in {some_of(map(span_text, chosen))}" if chosen else "for all time"
    compared = [f"contract dates {dates}"] if books.contracts is not None else []
    compared += [f"daily sums in {some_of(map(span_text, summed_days))}"] if summed_days else []
    lines, facts = listed(differences, DIFFERENCES, CLASSES, out)
    outcome = f"differ in {counted(facts['differences'], 'place')}" if facts["differences"] else "agree"
    return Summary(
        f"Supplier {supplier} and the lake {outcome}.",
        [f"Compared {' and '.join(compared)} with the lake's newest data.", *lines],
        books.warnings,
        {"supplier_id": supplier, **facts},
    )


def of_a_run(
    job: Job,
    run: Run,
    parties: Sequence[str],
    differences: DataFrame,
    shape: Shape,
    classes: Mapping[str, str],
    out: Path | None,
    warnings: list[str],
    difference_eur: Decimal | None = None,
) -> Summary:
    """Reports the differences from a run, and writes them. `difference_eur` is of the totals, if those are rounded."""
    lines, facts = listed(differences, shape, classes, out)
    if out:
        write_csv(differences, shape, out)
    listed_eur = exact_sum(facts["eur_by_class"].values())
    difference_eur = listed_eur if difference_eur is None else difference_eur
    rounding_eur, names = EXACT.subtract(difference_eur, listed_eur), job.viewpoint.party_names(parties)
    outcome = f"differ by {euros(difference_eur)} in {counted(facts['differences'], 'place')}, theirs less ours"
    sums = {"difference_eur": difference_eur, "rounding_eur": rounding_eur}
    return Summary(
        f"For {some_of(party(party_id, names) for party_id in parties)}, the files and {standing(job.journal, run)} "
        f"{run.name} {outcome if facts['differences'] else 'agree'}.",
        [*lines, *([f"Rounding to cents makes {euros(rounding_eur)}."] if rounded(rounding_eur) else [])],
        warnings,
        {"supplier_id": parties[0], "party_ids": list(parties), "run": run.name, **sums, **facts},
    )


def listed(
    differences: DataFrame, shape: Shape, classes: Mapping[str, str], out: Path | None
) -> tuple[list[str], dict[str, Any]]:
    """Gives each class's sums and largest differences, as lines and as facts."""
    subject, order = shape.names[1], _order(shape)
    sums = "count(*) AS differences", f"count(DISTINCT {subject}) AS subjects", "sum(difference_eur) AS eur"
    counts = {row.pop("class"): row for row in rows_of(differences.groupBy("class").agg(*map(F.expr, sums)))}
    sizes = (F.abs(name).desc() for name in ("difference_eur", "difference_kwh") if name in shape.names)
    ranked = differences.withColumn("rank", F.row_number().over(Window.partitionBy("class").orderBy(*sizes, *order)))
    largest = rows_of(ranked.where(f"rank <= {MOST_LISTED}").orderBy("class", "rank").drop("rank")) if counts else []
    lines = []
    for name in (name for name in classes if name in counts):
        rows = [{**row, "difference_eur": cents([row["difference_eur"]])[0]} for row in largest if row["class"] == name]
        shown = [column for column in shape.names[1:] if any(row[column] is not None for row in rows)]
        worth = "" if counts[name]["eur"] is None else f"{euros(counts[name]['eur'])} "
        where = counted(counts[name]["subjects"], subject.split("_")[-2])
        lines += ["", f"{name}, {worth}at {where}: {classes[name]}"]
        lines += text_table(shown, [[row[column] for column in shown] for row in rows])
        if more := counts[name]["differences"] - len(rows):
            lines.append(f"  … and {more:,} more" + ("" if out else "; --out FILE lists them all"))
    by_class = {name: counts.get(name, {}).get("differences", 0) for name in classes}
    return [*lines, *(["", f"Every difference is in {out}."] if out else [])], {
        "differences": sum(by_class.values()),
        "by_class": by_class,
        "eur_by_class": {name: counts.get(name, {}).get("eur") or Decimal(0) for name in classes},
        "largest": largest,
        "out": out and str(out),
    }


def _order(shape: Shape) -> tuple[str, ...]:
    """A difference begins with its class, and with the point or the contract that it is about."""
    return *shape.names[:2], "first_day"


def check_target(out: Path, sources: Sequence[str]) -> None:
    """Refuses an --out that cannot be written or is an input, before any work is done."""
    if out.is_dir() or not out.parent.is_dir():
        raise Refusal(f"{out} cannot be written. Give --out a file in a folder that exists.")
    if any(out.resolve() == Path(source).resolve() for source in sources):
        raise Refusal(f"{out} is one of the files to compare. Give --out another name.")


def write_csv(differences: DataFrame, shape: Shape, out: Path) -> None:
    """Writes the differences a partition at a time, so that the driver never holds them all."""
    rows = differences.orderBy(*_order(shape)).toLocalIterator()
    try:
        with out.open("wb") as file:
            file.write(csv_header(shape.names))
            while some := [row.asDict() for row in islice(rows, _ROWS_AT_ONCE)]:
                file.write(csv_lines(pa.RecordBatch.from_pylist(some, shape.arrow_schema), shape.names))
    except OSError as error:
        raise Refusal(f"{out} cannot be written: {error.strerror}. Give --out another file.") from None
