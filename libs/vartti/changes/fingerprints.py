"""Tells on which days a stored result is still good, by the code that made it and the parameters that this reads.

Both are found from the source, so neither can be forgotten: the code is a module and all that it imports.
"""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import fields
from enum import Enum
from functools import cache
from inspect import isfunction
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from vartti.common.release import sources
from vartti.market.calendar import OPEN_END, Day, Span
from vartti.market.parameters import Dated, Parameters, recorded_form
from vartti.rules.history.spans import common, united

Fingerprint: TypeAlias = Sequence[tuple[Day, str]]
"""A hash of the rules from each of some days on. The first is day 0."""


class Result(Enum):
    """What a night or a run stores for the next to build on, and the modules that work it out."""

    ACCRUAL = ("nightly.accrual",)
    BALANCES = ("nightly.balances", "changes.balances")
    POINT_FINDINGS = ("nightly.findings.points",)
    FINDINGS = ("nightly.findings.run",)
    DUE_BILLS = ("nightly.due_bills",)
    VALIDATION = ("nightly.validation",)
    POSTINGS = ("settlement.postings",)
    BILLS = ("billing.month_bills",)
    CORRECTIONS = ("corrections.rows", "corrections.kernel_inputs")


OF_A_NIGHT = [result for result in Result if result.value[0].startswith("nightly.")]
_HAVE_NO_RULES = ("common", "config", "spark", "lake", "runs")
"""A mend in one of these that changes results must raise `RULES_REVISION`, which every fingerprint has."""
_IMPORT = re.compile(r"^\s*from vartti\.([\w.]+) import (\([^)]*\)|.*)", re.M)


class RulesRead(NamedTuple):
    """What a result rests on, besides the lake's data."""

    modules: list[str]
    parameters: list[str]
    code_hash: str


def fingerprints(parameters: Parameters, *results: Result) -> dict[str, Fingerprint]:
    """Gives today's fingerprints, as a journal entry records them."""
    return {result.name: _fingerprint(parameters, rules_read_by(result)) for result in results}


def leaving_out(fingerprint: Fingerprint, days: Sequence[Span]) -> Fingerprint:
    """Gives a fingerprint by which some days are stale, whatever the rules."""
    firsts = sorted({*(day for day, _ in fingerprint), *(day for first, last in days for day in (first, last + 1))})
    return [(day, "" if common(days, [(day, day)]) else _hash_on(fingerprint, day)) for day in firsts]


def days_without_rules(recorded: Fingerprint) -> list[Span]:
    """Finds the days that `leaving_out` was given."""
    return united((day, following - 1) for (day, hashed), (following, _) in pairwise(recorded) if not hashed)


def stale_days(parameters: Parameters, result: Result, recorded: Fingerprint | None) -> list[Span]:
    """Finds the days whose rules are not those that a result was made by. Older releases recorded no fingerprint."""
    sides = recorded or [(0, "")], _fingerprint(parameters, rules_read_by(result))
    firsts = sorted({day for side in sides for day, _ in side})
    spans = zip(firsts, [*(day - 1 for day in firsts[1:]), OPEN_END], strict=True)
    return united(span for span in spans if _hash_on(sides[0], span[0]) != _hash_on(sides[1], span[0]))


@cache
def rules_read_by(result: Result) -> RulesRead:
    code, waiting = dict[str, str](), [*result.value, "rules.revisions"]
    while waiting:
        if (module := waiting.pop()) not in code and module in sources():
            code[module] = sources()[module]
            for package, names in _IMPORT.findall(code[module]):
                if package.partition(".")[0] not in _HAVE_NO_RULES:
                    waiting += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    modules = sorted(code)
    callers = "".join(code[module] for module in modules if module != "market.parameters")
    return RulesRead(modules, _parameters_named_in(callers), _hashed([code[module] for module in modules]))


def _parameters_named_in(code: str) -> list[str]:
    """Lists the parameters that some code names, or reads through a method such as `Parameters.close`."""
    named = set(re.findall(r"\.(\w+)", code))
    methods = [method for name, method in vars(Parameters).items() if name in named and isfunction(method)]
    named.update(name for method in methods for name in method.__code__.co_names)
    return [field.name for field in fields(Parameters) if field.name in named]


def _fingerprint(parameters: Parameters, rules: RulesRead) -> Fingerprint:
    read: list[Dated] = [getattr(parameters, name) for name in rules.parameters]
    steps = [(0, rules.code_hash)]
    for day in sorted({day for dated in read for day in dated.first_days}):
        values = {dated.name: recorded_form(dated.on(day)) for dated in read if dated.first_days[0] <= day}
        if (hashed := _hashed([rules.code_hash, values])) != steps[-1][1]:
            steps.append((day, hashed))
    return steps


def _hash_on(fingerprint: Fingerprint, day: Day) -> str:
    return next(hashed for first_day, hashed in reversed(fingerprint) if first_day <= day)


def _hashed(content: object) -> str:
    return hashlib.sha256(ascii(content).encode()).hexdigest()[:16]
