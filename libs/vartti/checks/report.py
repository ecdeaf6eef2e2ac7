"""One HTML file on the data's quality, which needs no server and no network."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted
from vartti.common.summary import Summary, plain, step
from vartti.lake.journal import Journal
from vartti.lake.tables.checks import EXPECTATION_RESULTS
from vartti.lake.tables.inputs import FINDING, FINDINGS, IS_WARNED_POINT, QUARANTINE
from vartti.lake.viewpoint import Viewpoint
from vartti.market.calendar import instant_text, now
from vartti.spark.frames import among, rows_of

EXAMPLES = 20
"""How many are shown of each expectation's failures, each load's bad rows and each check's findings."""
MOST_ROWS = 1000


@dataclass(frozen=True)
class ReportSection:
    title: str
    count: int
    rows: list[dict[str, Any]]
    view: str
    """The view that has all the rows."""


def write_report(viewpoint: Viewpoint, out: Path) -> Summary:
    """Writes the failed expectations, quarantine and findings to `out`, or to `report.html` if that is a folder."""
    step("Gathering expectations, quarantine and findings")
    out = out / "report.html" if out.is_dir() or not out.suffix else out
    labels = _labels(viewpoint.journal)
    results = viewpoint.table(EXPECTATION_RESULTS).where(among(labels))
    sums = F.count("*").alias("judged"), F.count_if(~F.col("success")).alias("failed")
    by_expectation = results.groupBy("suite", "expectation", "blocking", "definition").agg(*sums)
    expectations = rows_of(by_expectation.orderBy(F.desc("failed"), "suite", "expectation"))
    failures = results.where("NOT success").select("attempt", "expectation", "observed")
    quarantine = viewpoint.loaded(QUARANTINE).select("attempt", "file", "line", "reason", "row")
    findings = viewpoint.table(FINDINGS).where(among(_with_open_findings(viewpoint.journal)))
    findings = findings.where(f"NOT {IS_WARNED_POINT}").select("attempt", *FINDING.names)
    newest = F.desc("attempt")
    failed, bad, found = sections = (
        _section("Failed expectations", "expectation_results", failures, "expectation", newest),
        _section("Quarantine", "quarantine", quarantine, "attempt", newest, "file", "line"),
        _section("Findings", "findings", findings, "check", "severity", "check", newest, "subject_id", "first_day"),
    )
    template = Environment(autoescape=True, undefined=StrictUndefined, finalize=plain).from_string(
        files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    )
    made = {"lake": viewpoint.store.location, "made_at": instant_text(now()), "journal": viewpoint.journal.number}
    page = template.render(**made, labels=labels, expectations=expectations, sections=sections)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(page, encoding="utf-8")
    except OSError as error:
        raise Refusal(f"{out} cannot be written: {error.strerror}. Give another place.") from None
    return Summary(
        f"Wrote {out}: {counted(failed.count, 'failed expectation')}, {counted(bad.count, 'row')} in quarantine and "
        f"{counted(found.count, 'finding')}.",
        facts={"file": str(out), "failed": failed.count, "quarantined": bad.count, "findings": found.count},
    )


def _section(title: str, view: str, rows: DataFrame, group: str, *order: str | Column) -> ReportSection:
    """Counts rows and takes a few of each group, so that a common kind does not crowd out a rare one."""
    nth = F.row_number().over(Window.partitionBy(group).orderBy(*order))
    examples = rows.withColumn("nth", nth).where(f"nth <= {EXAMPLES}").orderBy(*order).limit(MOST_ROWS).drop("nth")
    count = rows.count()
    return ReportSection(title, count, rows_of(examples) if count else [], view)


def _labels(journal: Journal) -> dict[int, str]:
    """Names each attempt that counts, and each draft, since drafts are judged so that they can be looked at first."""
    return {
        **dict(journal.loads.labels()),
        **{run.attempt: f"draft {run.name}" for run in journal.drafts},
        **{run.attempt: f"run {run.name}" for run in journal.runs},
        **{night.attempt: "nightly" for night in journal.of_kind("nightly")[-1:] if night.attempt is not None},
    }


def _with_open_findings(journal: Journal) -> set[int]:
    """Returns the attempts whose findings still hold. A correction run at all points lists anew what is open."""
    newest = [run for run in journal.corrections if not run.scope.points][-1:]
    return _labels(journal).keys() - {run.attempt for run in journal.corrections if run not in newest}
