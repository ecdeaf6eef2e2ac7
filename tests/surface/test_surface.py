"""What users build on stays: commands and flags, the Python API, views' columns and the configuration's keys."""

import pytest

from tests.surface.listing import STORED, append, broken, present, read, unlisted


def test_nothing_stored_is_gone_or_changed():
    faults = broken(read(STORED.read_text("utf-8")), present())
    assert not faults, "\n".join(["This breaks users' scripts. Undo it, or see CONTRIBUTING.md on breaks:", *faults])


def test_everything_public_is_stored():
    lines = unlisted(read(STORED.read_text("utf-8")), present())
    assert not lines, "\n".join(["Append these with `python -m tests.surface.listing`:", *lines])


BEFORE = """
python f
python f a: position 1; required
python f b: position 2; default 1
python f c: keyword only; default None
view v x: INT
"""


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("view v x: INT", "", "view v x is gone"),
        ("INT", "BIGINT", "had 'INT'"),
        ("position 2", "position 3", "had 'position 2'"),
        ("position 2", "keyword only", "had 'position 2'"),
        ("default 1", "default 2", "had 'default 1'"),
        ("default 1", "required", "had 'default 1'"),
        ("view", "python f d: keyword only; required\nview", "python f d is new and required"),
        ("required", "default None", None),
        ("keyword only", "position 3", None),
        ("view", "python f d: keyword only; default 0\nview", None),
        ("view", "python g\npython g a: position 1; required\nview", None),
    ],
)
def test_a_change_is_either_a_fault_or_a_line_to_append(old, new, fault):
    stored, now = read(BEFORE), dict(read(BEFORE.replace(old, new)))
    if fault:
        (found,) = broken(stored, now)
        assert fault in found
    else:
        assert broken(stored, now) == []
        grown = stored + read("\n".join(unlisted(stored, now)))
        assert (broken(grown, now), unlisted(grown, now)) == ([], [])
        assert broken(grown, dict(stored)), "what was appended is a promise too"


def test_appending_only_adds_lines(tmp_path):
    (path := tmp_path / "surface.txt").write_text("conf watch_days\n")
    append(path)
    assert path.read_text().startswith("conf watch_days\n")
    assert dict(read(path.read_text())) == present()
    path.write_text("conf gone\n")
    with pytest.raises(SystemExit, match="conf gone is gone"):
        append(path)
    assert path.read_text() == "conf gone\n"
