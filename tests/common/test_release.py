import shutil
import subprocess
import sys
from pathlib import Path

import vartti
from vartti.common.release import code_hash


def test_the_hash_of_the_code_changes_with_a_rule_and_not_with_its_place(tmp_path):
    def hash_of_copy():
        script = "from vartti.common.release import code_hash; print(code_hash())"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip()

    copy = shutil.copytree(Path(vartti.__file__).parent, tmp_path / "vartti")
    assert hash_of_copy() == code_hash()
    with (copy / "rules" / "settlement" / "owed.py").open("a") as rule:
        rule.write("CHANGED = True\n")
    assert hash_of_copy() != code_hash()
