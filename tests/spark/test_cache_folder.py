import os
import time

from vartti.spark.local.cache import remove_stale_archives


def test_old_class_archives_go_and_those_in_use_stay(tmp_path):
    ages_in_days = {"classes-own.jsa": 90, "classes-old.jsa": 31, "classes-used.jsa": 29, "other.jar": 90}
    for name, days in (ages_in_days | {"classes-killed.12": 2, "classes-running.34": 0}).items():
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (time.time() - days * 24 * 3600,) * 2)
    remove_stale_archives(tmp_path / "classes-own.jsa")
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"classes-own.jsa", "classes-used.jsa", "classes-running.34", "other.jar"}
