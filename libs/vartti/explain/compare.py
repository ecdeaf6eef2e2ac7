"""`compare`: how two runs or drafts of one kind differ, in their inputs and in their results."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.summary import Summary, step, text_table
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.journal import Journal
from vartti.market.calendar import finnish_time_text
from vartti.market.money import EXACT, rounded
from vartti.rules.settlement.causes import cause_text
from vartti.rules.settlement.shapes import ACCOUNT_KEY
from vartti.runs.named_runs import run_named, standing
from vartti.spark.frames import in_parallel, rows_of, union_all
from vartti.views import all_views
from vartti.views.view import View

MOST_LISTED = 10
_PARTIES = ("dso_id", "supplier_id", "biller_id")
_CAUSE = ("cause", "cause_kind", "factor")
_SIDES = ("first", "second")


class ComparedView(NamedTuple):
    view: str
    key: tuple[str, ...]
    amount: str
    """The column that the differences are ranked by. All numbers are compared."""
    also: tuple[str, ...] = ()


_COMPARED = {
    "settlement": (
        ComparedView("invoices", ("dso_id", "supplier_id"), "gross_eur", ("status",)),
        ComparedView("errors", ("error_id", "metering_point_id", "first_day"), "amount_eur", ("last_day", "cause")),
        ComparedView("postings", ACCOUNT_KEY, "amount_eur", ("brp_id",)),
    ),
    "billing": (
        ComparedView("energy_bills", ("contract_id",), "gross_eur", ("supplier_id", "customer_id", "complete")),
        ComparedView("network_bills", ("contract_id",), "gross_eur", ("dso_id", "customer_id", "complete")),
        ComparedView("production_bills", ("contract_id",), "gross_eur", ("supplier_id", "customer_id", "complete")),
    ),
    "correction": (
        ComparedView(
            "customer_corrections",
            ("metering_point_id", "customer_id", "biller_id", "grid_area_id", "part", "ground"),
            "gross_eur",
            ("status", "first_day", "last_day"),
        ),
    ),
}


def compare(job: Job, first: str, second: str) -> Summary:
    runs = run_named(job.journal, first), run_named(job.journal, second)
    if runs[0].kind != runs[1].kind:
        raise Refusal(f"{first} is a {runs[0].kind} and {second} a {runs[1].kind}. Give two runs of one kind.")
    if runs[0].attempt == runs[1].attempt:
        raise Refusal(f"Both names stand for one run. The draft that it replaced is called {runs[0].name}~1.")
    step("Comparing %s with %s", first, second)
    views = _COMPARED[runs[0].kind]
    results = in_parallel(*(partial(_differences, job, compared, runs) for compared in views))
    causes = list(_input_differences(job.journal, *runs))
    counts = [
        counted(result["differing"], compared.view.replace("_", " ").removesuffix("s"))
        for compared, result in zip(views, results, strict=True)
        if result["differing"]
    ]
    names = f"{standing(job.journal, runs[0]).capitalize()} {first} and {standing(job.journal, runs[1])} {second}"
    headline = (
        f"{names} differ in {', '.join(counts[:-1])}{' and ' * (len(counts) > 1)}{counts[-1]}."
        if counts
        else f"{names} have the same results."
    )
    named = job.viewpoint.party_names(
        row.get(name) for result in results for row in result["largest"] for name in _PARTIES
    )
    lines = [*causes, *(line for pair in zip(views, results, strict=True) for line in _lines(*pair, named))]
    by_view = {compared.view: result for compared, result in zip(views, results, strict=True)}
    facts = {"first": first, "second": second, "same": not counts, "inputs": causes, **by_view}
    return Summary(headline, lines, facts=facts)


def _paired(job: Job, compared: ComparedView, runs: tuple[Run, Run]) -> DataFrame:
    """Returns each key's amount on both sides, and its `change`. Grouping, unlike a join, matches empty keys."""
    view = all_views()[compared.view]
    assert isinstance(view, View)
    values = [
        *(column.name for column in view.columns if pa.types.is_decimal(column.type.arrow) and column.name != "factor"),
        *compared.also,
    ]
    cause = _CAUSE if "cause" in values else ()
    sides = union_all(
        view.of_run(job, run).select(*compared.key, *cause, F.struct(*values).alias(side))
        for side, run in zip(_SIDES, runs, strict=True)
    )
    newer_cause = [F.expr(f"max_by({name}, second IS NOT NULL) AS {name}") for name in cause]
    unequal = ", ".join(f"if(first.{name} <=> second.{name}, NULL, '{name}')" for name in values)
    return (
        sides.groupBy(*compared.key)
        .agg(*(F.max(side).alias(side) for side in _SIDES), *newer_cause)
        .selectExpr(
            *compared.key,
            *(f"{side}.{compared.amount} AS {side}_eur" for side in _SIDES),
            """CASE WHEN second IS NULL THEN 'only_first' WHEN first IS NULL THEN 'only_second'
                    WHEN first <=> second THEN 'same' ELSE 'changed' END AS change""",
            f"if(first IS NULL OR second IS NULL, array(), array_compact(array({unequal}))) AS columns",
            *cause,
        )
    )


def _differences(job: Job, compared: ComparedView, runs: tuple[Run, Run]) -> dict[str, Any]:
    paired = _paired(job, compared, runs)
    counts = [F.count_if(F.col("change") == c).alias(c) for c in ("same", "changed", "only_first", "only_second")]
    (totals,) = rows_of(paired.agg(*counts, *(F.sum(f"{side}_eur").alias(f"{side}_eur") for side in _SIDES)))
    totals |= {f"{side}_eur": totals[f"{side}_eur"] or Decimal(0) for side in _SIDES}
    differing = totals["changed"] + totals["only_first"] + totals["only_second"]
    size = F.expr("abs(coalesce(second_eur, 0) - coalesce(first_eur, 0))")
    largest = paired.where("change <> 'same'").orderBy(size.desc(), *compared.key).limit(MOST_LISTED)
    return {**totals, "differing": differing, "largest": rows_of(largest) if differing else []}


def _input_differences(journal: Journal, first: Run, second: Run) -> Iterator[str]:
    """Words each difference in cutoff, loads, earlier runs, areas, parameters or release."""
    if first.cutoff != second.cutoff:
        yield f"Cutoffs: {finnish_time_text(first.cutoff)} and {finnish_time_text(second.cutoff)}."
    journals = [journal.up_to(run.viewpoint) for run in (first, second)]
    for side, seen, other in zip(_SIDES, journals, journals[::-1], strict=True):
        if loads := [load.label for load in seen.loads if load.entry.attempt not in other.loads.numbers]:
            yield f"Only the {side} counts {some_of(loads)}."
        earlier = [run.name for run in seen.runs_of(first.kind) if run not in other.runs]
        if earlier and first.kind != "billing":
            yield f"Only the {side} leaves out what was already posted by {some_of(earlier)}."
    if areas := sorted(set(first.grid_areas) ^ set(second.grid_areas)):
        yield f"Only one of them covers grid area {some_of(areas)}."
    if parameters := [name for name, rows in first.parameters.items() if second.parameters.get(name, rows) != rows]:
        yield f"Their parameters differ: {some_of(parameters, 10)}."
    if first.version != second.version:
        yield f"Made by Vartti {first.version} and {second.version}."
    elif first.code_hash != second.code_hash:
        yield f"Both were made by Vartti {first.version}, but its code was changed in between."


def _lines(compared: ComparedView, result: dict[str, Any], names: Mapping[str, str]) -> Iterator[str]:
    if compared.view == "production_bills" and not result["same"] + result["differing"]:
        return
    yield ""
    yield (
        f"{compared.view}: {result['same']:,} the same, {result['changed']:,} changed, {result['only_first']:,} only "
        f"in the first, {result['only_second']:,} only in the second. "
        f"The sum of {compared.amount} goes from {rounded(result['first_eur']):,} to {rounded(result['second_eur']):,}."
    )
    rows = [
        (
            *(names.get(row[name], row[name]) if name in _PARTIES else row[name] for name in compared.key),
            *(None if row[f"{side}_eur"] is None else rounded(row[f"{side}_eur"]) for side in _SIDES),
            rounded(EXACT.subtract(row["second_eur"] or 0, row["first_eur"] or 0)),
            (some_of(row["columns"], 3) or row["change"].replace("_", " in the "))
            + (f": {cause_text(row['cause_kind'], row['factor'])}" if "cause" in row else ""),
        )
        for row in result["largest"]
    ]
    if rows:
        header = [name.removesuffix("_id").replace("_", " ") for name in compared.key]
        yield from text_table((*header, "first €", "second €", "change €", "what differs"), rows)
    if result["differing"] > len(rows):
        yield f"  … and {result['differing'] - len(rows):,} no larger"
