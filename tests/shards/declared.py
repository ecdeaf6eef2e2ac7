"""The shards, in the order in which they run. CONTRIBUTING.md says what each guards.

Tests that need the same costly lake share a shard, since each shard makes its own.
"""

from tests.durability.script import CRASHED, OF_A_HOME, OF_RUNS
from tests.shards.shard import Shard

_CRASHES = "durability/test_failed_commits.py"
_SIMULATION = "simulation/test_simulation.py"
_SWITCHING_KERNELS = "simulation/test_switching.py::test_the_kernels_agree_with_the_model_whatever_the_road"
_COVERED = "test_the_crashed_steps_write_every_table_and_every_kind_of_entry"
_EVERYTHING = ("",)


def _crashes_of(steps):
    return " ".join(f"{_CRASHES}::test_a_failed_commit_leaves_all_or_nothing[{one}]" for one in steps if one in CRASHED)


SHARDS = [
    Shard("quick", ".", marks="not slow and not spark", reads=_EVERYTHING),
    Shard("spark", ".", marks="not slow and spark", reads=("docs/tutorial.md", "docs/access.md", "databricks.yml")),
    Shard("cases", "test_cases.py"),
    Shard("loading", "ingest nightly retention spark work"),
    Shard("runs", "settlement advice lake runs"),
    Shard("bills", "billing"),
    Shard("reports", "explain export monitoring reconcile views"),
    Shard("kernels", "rules simulation/test_kernels.py simulation/test_billing_histories.py " + _SWITCHING_KERNELS),
    Shard(
        "settling",
        " ".join(f"{_SIMULATION}::test_{name}" for name in ("accruing", "catching_up", "settling", "a_short_history")),
    ),
    Shard(
        "billing",
        f"{_SIMULATION}::test_billing {_SIMULATION}::test_a_bill_and_its_corrections_equal_billing_again",
    ),
    Shard("switching", "simulation/test_switching.py::test_on_a_lake"),
    Shard("trust", "simulation/test_senders.py test_trust.py"),
    Shard("access", "simulation/test_access.py"),
    Shard("crashes", f"durability/test_backups.py {_crashes_of(OF_RUNS)}"),
    Shard("night-crashes", f"{_CRASHES}::{_COVERED} {_crashes_of(OF_A_HOME)}"),
    Shard("kills", "durability/test_kills.py durability/test_full_disk.py"),
    Shard("races", "durability/test_races.py", workers=1),
    Shard("losses", "durability/test_losses.py"),
    Shard("clusters", "platforms/test_standalone.py platforms/test_connect.py platforms/test_s3.py"),
    Shard("hosts", "platforms/test_hosts.py", workers=1, reads=("docs/deployment.md",)),
    Shard("databricks", "platforms/test_catalog.py platforms/test_serverless.py platforms/test_packaging.py"),
    Shard("demo", "demo test_notebooks.py", reads=("notebooks/",)),
    Shard("depth", "test_depth.py", workers=1),
    Shard("benchmarks", "benchmarks/test_benchmarks.py"),
]
