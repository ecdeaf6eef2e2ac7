"""The gate: Spark has summed a load or a run into a small profile, and a suite of expectations judges that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from vartti.checks import engine
from vartti.checks.suites import Expectation, read_suite
from vartti.common.errors import Refusal
from vartti.common.summary import plain
from vartti.config.load import Settings
from vartti.lake.job import Job
from vartti.lake.tables.checks import EXPECTATION_RESULTS

warm_up = engine.warm_up

_SUBJECTS = ("dataset", "grid_area_id", "supplier_id", "sender_id")
_MOST_NAMED = 5


@dataclass(frozen=True)
class ExpectationResult:
    suite: str
    expectation: Expectation
    success: bool
    observed: str

    @property
    def text(self) -> str:
        return f"The expectation '{self.expectation.says.removesuffix('.')}' does not hold: {self.observed}."


def judge(settings: Settings, suite: str, profile: pa.Table) -> list[ExpectationResult]:
    """Refuses if a blocking expectation fails."""
    expectations = read_suite(settings, suite)
    outcomes = engine.validate(expectations, profile) if expectations else []
    verdicts = [
        ExpectationResult(suite, expectation, success, _observed(expectation, seen, profile))
        for expectation, (success, seen) in zip(expectations, outcomes, strict=True)
    ]
    if failed := [verdict for verdict in verdicts if verdict.expectation.blocking and not verdict.success]:
        raise Refusal(
            f"{' '.join(verdict.text for verdict in failed)} That blocks the {suite}, so nothing of it counts. "
            f"Mend the data, or change {failed[0].expectation.origin}."
        )
    return verdicts


def warnings_of(verdicts: Sequence[ExpectationResult]) -> list[str]:
    return [verdict.text for verdict in verdicts if not verdict.success]


def store_verdicts(job: Job, verdicts: Sequence[ExpectationResult]) -> None:
    rows = [
        {
            "suite": verdict.suite,
            "expectation": verdict.expectation.says,
            "definition": verdict.expectation.definition,
            "blocking": verdict.expectation.blocking,
            "success": verdict.success,
            "observed": verdict.observed,
        }
        for verdict in verdicts
    ]
    job.write_rows(EXPECTATION_RESULTS, rows)


def _observed(expectation: Expectation, seen: dict[str, Any], profile: pa.Table) -> str:
    """With the profile's own exact values, where the library names the rows."""
    if not (positions := seen.get("partial_unexpected_index_list")):
        if "observed_value" in seen:
            return f"the value is {seen['observed_value']}"
        return f"{seen['unexpected_count']} of the profile's rows fail" if seen.get("unexpected_count") else ""
    columns = [value for key, value in expectation.arguments.items() if key in ("column", "column_A", "column_B")]
    named = []
    for row in profile.take(positions[:_MOST_NAMED]).to_pylist():
        subject = " / ".join(plain(row[name]) for name in _SUBJECTS if name in row)
        values = ", ".join(f"{column} is {_short(row[column])}" for column in columns)
        named.append(f"{values} for {subject}" if values else subject)
    more = seen["unexpected_count"] - len(named)
    return "; ".join(named) + (f"; and {more:,} more" if more > 0 else "")


def _short(value: object) -> str:
    text = plain(value) or "empty"
    return text.rstrip("0").removesuffix(".") if "." in text and not isinstance(value, str) else text
