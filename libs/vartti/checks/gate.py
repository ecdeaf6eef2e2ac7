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
_BY_ROW = ("expect_column_values_to_be_between", "expect_column_values_to_be_in_set")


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
    """Checks a profile against the named suite and returns the results. Refuses if a blocking expectation fails."""
    (results,) = results_of_each(settings, suite, [profile])
    refuse_if_blocked(results)
    return results


def results_of_each(settings: Settings, suite: str, profiles: Sequence[pa.Table]) -> list[list[ExpectationResult]]:
    """Checks several profiles. What holds of every row of them together is not asked of each again."""
    expectations = read_suite(settings, suite)
    by_row = [
        check
        for check in expectations
        if len(profiles) > 1 and check.type in _BY_ROW and "mostly" not in check.arguments
    ]
    together = zip(by_row, engine.validate(by_row, pa.concat_tables(profiles)), strict=True) if by_row else ()
    holding = [expectation for expectation, (success, _) in together if success]
    rest = [expectation for expectation in expectations if expectation not in holding]
    results = []
    for profile in profiles:
        outcomes = iter(engine.validate(rest, profile) if rest else ())
        each = ((check, *((True, {}) if check in holding else next(outcomes))) for check in expectations)
        results.append(
            [ExpectationResult(suite, check, holds, _observed(check, seen, profile)) for check, holds, seen in each]
        )
    return results


def refuse_if_blocked(results: Sequence[ExpectationResult]) -> None:
    if failed := [result for result in results if result.expectation.blocking and not result.success]:
        raise Refusal(
            f"{' '.join(result.text for result in failed)} That blocks the {failed[0].suite}, so nothing of it counts. "
            f"Mend the data, or change {failed[0].expectation.origin}."
        )


def warnings_of(results: Sequence[ExpectationResult]) -> list[str]:
    return [result.text for result in results if not result.success]


def store_verdicts(job: Job, *results: Sequence[ExpectationResult]) -> None:
    """Stores the results of each of the job's attempts."""
    rows = [
        {
            "attempt": attempt,
            "suite": result.suite,
            "expectation": result.expectation.says,
            "definition": result.expectation.definition,
            "blocking": result.expectation.blocking,
            "success": result.success,
            "observed": result.observed,
        }
        for attempt, judged in zip(job.attempts, results, strict=True)
        for result in judged
    ]
    job.write_rows(EXPECTATION_RESULTS, rows)


def _observed(expectation: Expectation, seen: dict[str, Any], profile: pa.Table) -> str:
    """Describes what the library saw, in the profile's own exact values where it names the rows."""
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
