"""The lake's disk fills up in mid-job."""

import shutil
import subprocess

import pytest

from tests.durability.script import run

pytestmark = pytest.mark.slow


@pytest.fixture
def small_disk(tmp_path):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", tmp_path], capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


@pytest.mark.parametrize("name", ["ingest", "settle"])
def test_a_full_disk_is_a_refusal_that_leaves_nothing(name, stage_of, small_disk):
    stage, ballast = stage_of(name), small_disk / "ballast"
    lake = stage.copy(small_disk / "lake")
    for room_bytes in (0, 16_000, 64_000):
        ballast.unlink(missing_ok=True)
        ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - room_bytes))
        code, _, err = run(stage.step.command, lake)
        assert code == 1, err
        assert "disk is full" in err
        assert stage.see(lake) == stage.seen_before
    ballast.unlink()
    stage.finish(lake)
