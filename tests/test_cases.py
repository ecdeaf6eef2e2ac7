"""The worked cases, end to end. Tests in settlement/ go on from the lakes that some of them leave."""

import runpy

import pytest

from tests.shared import SHARED, WITH_REAL_PRICES, needs_shared
from tests.worked_cases import CASES, assert_expected_rows, in_a_new_process, in_this_process, run_steps

# Of many steps each. CI runs the others, which between them settle, share, bill, cancel and correct.
LONG = {"bills", "corrections", "old-errors", "operations", "parties", "second-thoughts", "bills-in-force", "waivers"}
NAMES = sorted(case.name for case in CASES.iterdir())


@pytest.mark.parametrize("name", [pytest.param(n, marks=pytest.mark.slow) if n in LONG else n for n in NAMES])
def test_case(name, case_lake):
    assert_expected_rows(CASES / name, case_lake(name).location)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_REAL_PRICES)
def test_case_with_real_prices(name, spark):
    faults = runpy.run_path(str(SHARED / "check-case"))["faults"]
    assert faults(SHARED / "cases" / name, in_this_process) == []


@pytest.mark.slow
def test_guideline_as_real_processes(tmp_path):
    said = run_steps(CASES / "guideline", tmp_path / "lake", in_a_new_process)
    assert_expected_rows(CASES / "guideline", tmp_path / "lake", in_a_new_process)
    assert not [line for line in "".join(said).splitlines() if "WARN" in line or "ivy" in line.lower()]
