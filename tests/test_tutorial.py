"""Follows docs/tutorial.md. The files, the commands and the expected output all come from the page."""

import re
import shlex
from pathlib import Path

from tests.worked_cases import in_this_process

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r"^`(\S+)`\n\n```csv\n(.*?)^```", PAGE, re.M | re.S))
STEPS = re.findall(r"^\$ vartti ([^\n]*)\n(.*?)(?=^\$ |^```)", PAGE, re.M | re.S)


def test_no_file_or_command_of_the_page_is_passed_over():
    assert len(FILES) == PAGE.count("```csv") > 0
    assert len(STEPS) == PAGE.count("\n$ ") >= PAGE.count("```console") > 0


def test_each_command_prints_what_the_page_shows(spark, tmp_path, monkeypatch):
    monkeypatch.delenv("VARTTI_LAKE", raising=False)
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    for command, shown in STEPS:
        code, out, err = in_this_process(shlex.split(command), tmp_path)
        assert code == 0, f"vartti {command}\n{err}"
        assert out == shown, f"vartti {command}"
