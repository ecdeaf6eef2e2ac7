"""`reconcile --run` with a plain file: holds another system's days and euros against a settlement."""

from collections.abc import Sequence
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, some_of
from vartti.common.summary import Summary
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.datasets import AREA
from vartti.market.money import rounded
from vartti.reconcile.files import refuse_repeats
from vartti.reconcile.run_differences import CLASSES, RUN_DIFFERENCES, classed_days, exact_sql
from vartti.reconcile.summary import of_a_run
from vartti.reconcile.their_files import DAYS
from vartti.spark.frames import conform, rows_of
from vartti.spark.keeping import cached
from vartti.views.declared.settlement import POSTINGS


def against_days(
    job: Job, run: Run, days: DataFrame, suppliers: Sequence[str], out: Path | None, warnings: list[str]
) -> Summary:
    """Compares with some suppliers' postings or, with none, with those of every supplier at the files' points."""
    refuse_repeats(days, DAYS)
    with ExitStack() as stack:
        postings = stack.enter_context(cached(POSTINGS.of_run(job, run)))
        if not suppliers:
            suppliers, others = _suppliers_named(run, postings, days)
            warnings += [
                f"The run also has {some_of(others)}, left out since the files have none of their days."
            ] * bool(others)
        both = _by_day(days, postings.where(F.col("supplier_id").isin(list(suppliers))))
        [total] = rows_of(both.selectExpr("sum(their_eur) AS their_eur", "sum(our_eur) AS our_eur"))
        their_eur, our_eur = (rounded(total[name] or Decimal(0)) for name in ("their_eur", "our_eur"))
        differences = stack.enter_context(cached(conform(classed_days(job, run, both, suppliers), RUN_DIFFERENCES)))
        return of_a_run(job, run, suppliers, differences, RUN_DIFFERENCES, CLASSES, out, warnings, their_eur - our_eur)


def _suppliers_named(run: Run, postings: DataFrame, days: DataFrame) -> tuple[list[str], list[str]]:
    marked = postings.join(days.select(*DAYS.key, F.lit(1).alias("named")), list(DAYS.key), "left")
    counts = rows_of(marked.groupBy("supplier_id").agg(F.count("named").alias("named")).orderBy("supplier_id"))
    if not (named := [row["supplier_id"] for row in counts if row["named"]]):
        raise Refusal(f"{run.name} has posted none of the files' days. Give --supplier, to compare with all of its.")
    return named, [row["supplier_id"] for row in counts if not row["named"]]


def _by_day(theirs: DataFrame, ours: DataFrame) -> DataFrame:
    """Gives what `classed_days` takes. With the same energy, an amount that is ours in whole cents is no difference."""

    def sums(side: str) -> list:
        return [F.sum("delta_kwh").alias(f"{side}_kwh"), F.expr(f"{exact_sql('sum(amount_eur)')} AS {side}_eur")]

    about = F.max(AREA.name).alias(AREA.name), F.max("kind").alias("kind"), F.expr("any(reason = 'supplier') AS moved")
    both = theirs.groupBy(*DAYS.key).agg(*sums("their"))
    both = both.join(ours.groupBy(*DAYS.key).agg(*sums("our"), *about), list(DAYS.key), "full")
    more_eur = exact_sql("coalesce(their_eur, 0) - coalesce(our_eur, 0)")
    return both.withColumn("has_other_energy", F.expr("coalesce(their_kwh, 0) <> coalesce(our_kwh, 0)")).selectExpr(
        "*",
        "moved AND their_kwh IS NULL AS has_other_supplier",
        f"if(has_other_energy, {more_eur}, 0) AS energy_eur",
        f"if(has_other_energy OR abs({more_eur}) <= 0.005, 0, {more_eur}) AS price_eur",
    )
