"""The shards have every test once, and their runner is tried on a small checkout of its own."""

import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.shards.__main__ import main
from tests.shards.declared import SHARDS
from tests.shards.shard import Shard, git

CHECKOUT = Path(__file__).parents[2]
NOTING = "def note(name):\n    with open('build/ran', 'a') as file:\n        print(name, file=file)\n"
SMALL = {
    ".gitignore": "build/\n__pycache__/\n.*_cache/\n.hypothesis/\n",
    "pyproject.toml": "[tool.pytest.ini_options]\npythonpath = ['.']\nmarkers = ['slow']\n",
    "libs/product.py": "",
    "tests/noting.py": NOTING,
    "tests/test_good.py": "from tests.noting import note\ndef test_it():\n    note('good')\n",
    "tests/test_bad.py": "from tests.noting import note\ndef test_it():\n    note('bad')\n    assert False\n",
    "tests/test_idle.py": "import pytest\ndef test_it():\n    pytest.skip('needs the moon')\n",
    "tests/test_hung.py": "import subprocess\nfrom tests.noting import note\ndef test_it():\n"
    "    server = subprocess.Popen(['sleep', '600'], start_new_session=True)\n"
    "    note(server.pid)\n    server.wait()\n",
}
GOOD, BAD, IDLE, HUNG = (Shard(name, f"test_{name}.py", "not slow", 1) for name in ("good", "bad", "idle", "hung"))


def test_every_slow_test_is_in_one_shard_and_every_name_in_a_shard_has_some():
    collect = [sys.executable, "-m", "pytest", "--collect-only", "--quiet", "-m", "slow"]
    tests = [line for line in subprocess.check_output(collect, cwd=CHECKOUT, text=True).splitlines() if "::" in line]
    slow = [shard for shard in SHARDS if shard.marks == "slow"]
    assert [test for test in tests if sum(shard.has(test) for shard in slow) != 1] == []
    names = [name for shard in slow for name in shard.tests.split()]
    assert [name for name in names if not any(map(Shard("", name).has, tests))] == []
    rest = {(shard.tests, shard.marks) for shard in SHARDS if shard not in slow}
    assert rest == {(".", "not slow and not spark"), (".", "not slow and spark")}


def test_contributing_says_what_each_shard_guards():
    section = (CHECKOUT / "CONTRIBUTING.md").read_text(encoding="utf-8").split("### Shards")[1].split("\n#")[0]
    assert [line.split("`")[1] for line in section.splitlines() if line.startswith("| `")] == [s.name for s in SHARDS]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")  # for a quick start
    monkeypatch.setenv("PYTEST_PLUGINS", "pytest_instafail")
    for name, text in (SMALL | {"build/ran": ""}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    git(tmp_path, "init")
    git(tmp_path, "add", ".")
    git(tmp_path, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "--no-gpg-sign", "-m", "Start")
    return tmp_path


def ran(checkout):
    return (checkout / "build" / "ran").read_text().split()


def test_it_goes_on_where_it_stopped_and_tells_how_each_shard_stands(checkout, capsys, monkeypatch):
    monkeypatch.setenv("PYTEST_ADDOPTS", "-k nothing")
    shards = [GOOD, BAD, IDLE]
    assert main(["good"], shards, checkout) == 0
    assert "Shards: 1 passed, 2 not yet run." in capsys.readouterr().out
    assert main([], shards, checkout) == 1
    assert ran(checkout) == ["good", "bad"]
    said = capsys.readouterr().out
    assert "Shards: 1 passed, 1 failed, 1 skipped." in said and git(checkout, "rev-parse", "HEAD")[:7] in said
    assert "test_bad.test_it" in said and "idle skipped 1: needs the moon" in said

    (checkout / "tests" / "test_bad.py").write_text(SMALL["tests/test_bad.py"].replace("False", "True"))
    assert main(["good", "bad"], shards, checkout) == 0
    assert main(["good", "--again"], shards, checkout) == 0
    assert ran(checkout) == ["good", "bad", "bad", "good"]

    (checkout / "libs" / "product.py").write_text("changed = True")
    assert main(["--table"], shards, checkout) == 1
    assert "passed on other code" in capsys.readouterr().out and len(ran(checkout)) == 4


@pytest.mark.parametrize(
    ("changed", "is_outdated"),
    [
        *((name, True) for name in ("libs/new.py", "tests/noting.py", "tests/conftest.py", "tests/cases/a.csv")),
        *((name, False) for name in ("tests/test_bad.py", "README.md", "build/anything")),
    ],
)
def test_a_result_holds_until_something_changes_that_the_shard_runs_on(changed, is_outdated, checkout):
    before = GOOD.digest(checkout)
    (checkout / changed).parent.mkdir(exist_ok=True)
    (checkout / changed).write_text("changed = True")
    assert (GOOD.digest(checkout) != before) == is_outdated


def test_a_shard_that_hangs_is_ended_with_its_servers_and_the_next_one_runs(checkout, capsys):
    assert main(["--minutes", "0.15"], [HUNG, GOOD], checkout) == 1
    assert "Shards: 1 timed out, 1 passed." in capsys.readouterr().out
    server = int(ran(checkout)[0])
    assert not psutil.pid_exists(server) or psutil.Process(server).status() == psutil.STATUS_ZOMBIE


def test_a_shard_without_tests_fails_and_an_unknown_one_is_refused(checkout, capsys):
    assert main([], [GOOD._replace(marks="slow")], checkout) == 1
    with pytest.raises(SystemExit):
        main(["god"], [GOOD], checkout)
    assert "there is no shard god. Choose from: good" in capsys.readouterr().err
