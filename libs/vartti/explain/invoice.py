"""Explains an invoice by its largest errors. An error is a point's unbroken stretch of posted days."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import Row, is_a
from vartti.common.summary import Summary, step, text_table
from vartti.explain import formatting
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.settlement import INVOICES, SETTLEMENT_SUMS, TOTALS
from vartti.market.calendar import day_at
from vartti.market.money import EXACT, exact_sum, rounded
from vartti.rules.settlement.causes import cause_text
from vartti.runs.named_runs import standing
from vartti.spark.frames import in_parallel, rows_of
from vartti.views.declared.errors import ERRORS

MOST_ERRORS = 10
_MOST_INVOICES_SHOWN = 10
_PARTIES = ("dso_id", "supplier_id")
_OF_AN_ERROR = (
    "error_id",
    "metering_point_id",
    "first_day",
    "last_day",
    "kind",
    "cause",
    "cause_kind",
    "factor",
    "registered_at",
)


def explain_invoices(job: Job, run: Run, dso: str | None, supplier: str | None) -> Summary:
    if run.opening:
        raise Refusal(f"{run.name} is an opening run, which has no invoices. Explain its points with --point.")
    step("Grouping the postings of %s into errors", run.name)
    every_sum = job.viewpoint.results(SETTLEMENT_SUMS, [run])
    # An invoice goes to the supplier's successor, and is found by either.
    chosen = every_sum.withColumns(
        {"own_id": F.col("supplier_id"), "supplier_id": F.coalesce("successor_id", "supplier_id")}
    )
    if supplier is not None:
        supplier = job.viewpoint.at(run.viewpoint).successions.on(supplier, day_at(run.cutoff))
    for column, party in zip(_PARTIES, (dso, supplier), strict=True):
        chosen = chosen if party is None else chosen.where(F.col(column) == party)
    accounts = F.broadcast(chosen.where(is_a(TOTALS)).select(*_PARTIES, "own_id", "grid_area_id"))
    posted = ERRORS.of_run(job, run).withColumnRenamed("supplier_id", "own_id")
    sums, errors = in_parallel(
        lambda: rows_of(chosen.where(f"NOT {is_a(TOTALS)}")),
        lambda: rows_of(_largest(posted.join(accounts, ["own_id", "grid_area_id"], "inner"))),
    )
    names = job.viewpoint.party_names(row[party] for row in sums for party in _PARTIES)
    ends = {"from": dso, "to": supplier}
    parties = "".join(f" {word} {names.get(party, party)}" for word, party in ends.items() if party is not None)
    if not sums:
        pairs = rows_of(every_sum.where(is_a(INVOICES)).select(*_PARTIES).orderBy(*_PARTIES))
        others = some_of(f"{pair['dso_id']} to {pair['supplier_id']}" for pair in pairs)
        raise Refusal(f"{run.name} has no invoice{parties}. " + (f"It has {others}." if pairs else "It has none."))

    parts = defaultdict(list)
    for row in (*sums, *sorted(errors, key=lambda row: row["rank"])):
        parts[row.get("dataset", "errors"), row["dso_id"], row["supplier_id"]].append(row)
    invoices = [
        _invoice_facts(
            run, row, *(parts[part, row["dso_id"], row["supplier_id"]] for part in ("invoice_lines", "errors"))
        )
        for row in sorted(sums, key=lambda row: (-abs(row["gross_eur"] or 0), row["dso_id"], row["supplier_id"]))
        if row["dataset"] == INVOICES.name
    ]
    gross_eur = exact_sum(invoice["gross_eur"] for invoice in invoices if invoice["status"] != "below_minimum")
    lines = [line for invoice in invoices[:_MOST_INVOICES_SHOWN] for line in ("", *_invoice_text(invoice, names))]
    if len(invoices) > _MOST_INVOICES_SHOWN:
        lines += ["", f"… and {len(invoices) - _MOST_INVOICES_SHOWN:,} smaller ones. Give both --dso and --supplier."]
    top = invoices[0]["errors"][0]
    point, days = shlex.quote(top["metering_point_id"]), formatting.days(top["first_day"], top["last_day"])
    lines += ["", f"To go on: vartti explain --run {shlex.quote(run.name)} --point {point} --day {days}"]
    return Summary(
        f"{standing(job.journal, run).capitalize()} {run.name} has {counted(len(invoices), 'invoice')}{parties}: "
        f"{gross_eur:,} € invoiced, with VAT.",
        lines,
        facts={"run": run.name, "gross_eur": gross_eur, "invoices": invoices},
    )


def _largest(errors: DataFrame) -> DataFrame:
    """Keeps each invoice's largest errors, and sums all the others into one more row."""
    by_size = Window.partitionBy(*_PARTIES).orderBy(F.abs("amount_eur").desc(), "metering_point_id", "first_day")
    ranked = errors.withColumn("rank", F.least(F.row_number().over(by_size), F.lit(MOST_ERRORS + 1)))
    return ranked.groupBy(*_PARTIES, "rank").agg(
        *(F.min(name).alias(name) for name in _OF_AN_ERROR),
        *(F.sum(name).alias(name) for name in ("delta_kwh", "amount_eur")),
        F.count("*").alias("errors"),
    )


def _invoice_facts(run: Run, row: Row, lines: Sequence[Row], errors: Sequence[Row]) -> dict[str, Any]:
    terms = run.numbering.get(row["dso_id"]) if row["ordinal"] is not None else None
    others = errors[MOST_ERRORS:]
    hidden = (*_PARTIES, "rank", "errors")
    return {
        **{name: row[name] for name in (*_PARTIES, "status", "net_eur", "vat_eur", "gross_eur")},
        "number": f"{terms['prefix']}{terms['first'] + row['ordinal']}" if terms else None,
        "lines": [
            {name: line[name] for name in ("vat_pct", "net_eur", "vat_eur")}
            for line in sorted(lines, key=lambda line: line["vat_pct"])
        ],
        "errors": [{name: error[name] for name in error if name not in hidden} for error in errors[:MOST_ERRORS]],
        "other_errors": sum(other["errors"] for other in others),
        "other_errors_eur": exact_sum(other["amount_eur"] for other in others),
        "rounding_eur": EXACT.subtract(row["net_eur"], exact_sum(error["amount_eur"] for error in errors)),
    }


def _invoice_text(invoice: Row, names: Mapping[str, str]) -> Iterator[str]:
    title = {"invoice": "Invoice", "credit_note": "Credit note", "below_minimum": "Below the minimum, not invoiced,"}
    number = f" {invoice['number']}" if invoice["number"] else ""
    sender, recipient = (formatting.party(invoice[column], names) for column in _PARTIES)
    errors = len(invoice["errors"]) + invoice["other_errors"]
    yield (
        f"{title[invoice['status']]}{number} from {sender} to {recipient}: "
        f"{invoice['gross_eur']:,} € with VAT, from {counted(errors, 'error')}"
    )
    rows: list[tuple[Any, ...]] = [
        (
            error["error_id"],
            error["metering_point_id"],
            formatting.days(error["first_day"], error["last_day"]),
            cause_text(error["cause_kind"], error["factor"])
            + (" (production)" if error["kind"] == "production" else ""),
            rounded(error["delta_kwh"], 3),
            rounded(error["amount_eur"]),
        )
        for error in invoice["errors"]
    ]
    sums = []
    if invoice["other_errors"]:
        sums.append((counted(invoice["other_errors"], "smaller error"), rounded(invoice["other_errors_eur"])))
    shown_eur = exact_sum(row[-1] for row in (*rows, *sums))
    if shown_eur != invoice["net_eur"]:
        sums.append(("rounding", EXACT.subtract(invoice["net_eur"], shown_eur)))
    sums.append(("net", invoice["net_eur"]))
    for line in invoice["lines"]:
        sums.append((f"VAT {formatting.exact(line['vat_pct'], 0)} % of {line['net_eur']}", line["vat_eur"]))
    sums.append(("gross", invoice["gross_eur"]))
    rows += [(None, None, None, label, None, amount) for label, amount in sums]
    yield from text_table(("error", "point", "days", "cause", "kWh", "€"), rows)
