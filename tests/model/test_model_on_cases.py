"""The model is trusted because it gives the worked cases' expected rows."""

import ast
import shlex
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.model.files import Refused, table
from tests.model.lake import ModelLake
from tests.shared import SHARED, needs_shared

HERE = Path(__file__).parent
OWN = sorted(steps.parent for steps in (HERE.parent / "cases").glob("*/steps"))
assert OWN
RANDOM = [SHARED / "cases" / f"random-{name}" for name in ("settlement", "communities", "bills", "switches")]


@pytest.mark.parametrize(
    "case", [*OWN, *(pytest.param(case, marks=needs_shared) for case in RANDOM)], ids=lambda case: case.name
)
def test_the_model_gives_the_expected_rows(case):
    model = ModelLake(now=datetime(2026, 12, 1, tzinfo=UTC))
    for line in (case / "steps").read_text().splitlines():
        command, _, phrase = line.partition(" # ")
        if command.startswith("!"):
            with pytest.raises(Refused, match=phrase):
                model.run(shlex.split(command)[1:], case)
        else:
            model.run(shlex.split(command), case)
    paths = list((case / "expected").glob("*.csv"))
    assert paths
    for path in paths:
        expected = table(path.read_text())
        got = Counter(tuple(row[column] for column in expected[0]) for row in model.view(path.stem))
        assert got == Counter(tuple(row.values()) for row in expected), path.stem


def test_the_model_shares_no_code_with_the_product():
    nodes = [node for path in HERE.glob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert "fractions" in modules
    assert not [module for module in modules if module.split(".")[0] == "vartti"]
