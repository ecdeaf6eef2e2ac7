"""The notebooks are saved with their pictures, and run top to bottom on the demo lake."""

import ast
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
from traitlets.config import Config

import vartti
from vartti import plots
from vartti.lake.journal_table import open_journal
from vartti.lake.store import Store

CHECKOUT = Path(__file__).parents[1]
NOTEBOOKS = sorted(CHECKOUT.glob("notebooks/*.ipynb"))
PUBLIC = {f"vartti.{name}" for name in (*vartti.__all__, "plots")} | {f"vartti.plots.{name}" for name in plots.__all__}
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_of(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def pictures_in(path):
    return sum(cell.source.count("plots.") for cell in code_of(path))


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """In this process, so that the cells share the tests' Spark."""
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    shell.display_formatter.active_types = shell.display_formatter.format_types
    yield shell
    shell.restore_sys_module_state()
    shell.cleanup()
    InteractiveShell.clear_instance()


@pytest.fixture(scope="module")
def location(demo_lake, tmp_path_factory):
    """A copy, since one of them makes a draft."""
    return str(shutil.copytree(demo_lake.location, tmp_path_factory.mktemp("notebooks") / "lake"))


def pictures_among(cells):
    return sum("image/png" in output.get("data", {}) for cell in cells for output in cell.get("outputs", ()))


def test_the_manual_lists_the_notebooks():
    listed = re.findall(r"notebooks/([\w-]+\.ipynb)", (CHECKOUT / "docs" / "disputes.md").read_text(encoding="utf-8"))
    assert sorted(set(listed)) == [path.name for path in NOTEBOOKS] != []


@each_notebook
def test_it_is_saved_with_its_pictures_and_nothing_of_the_machine(path):
    nbformat.validate(nbformat.read(path, 4))
    cells = code_of(path)
    assert all(cell.execution_count for cell in cells), "run `make notebooks`"
    assert pictures_among(cells) == pictures_in(path) > 0, "run `make notebooks`"
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"/(home|Users|root|tmp|var)/", text)


@each_notebook
def test_it_imports_only_the_public_surface(path):
    for node in (node for cell in code_of(path) for node in ast.walk(ast.parse(cell.source))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            assert {package + one.name for one in node.names if (package + one.name).startswith("vartti.")} <= PUBLIC


@pytest.mark.slow
@each_notebook
def test_it_runs_and_publishes_nothing(path, shell, location, spark, monkeypatch):
    monkeypatch.setenv("VARTTI_LAKE", location)
    before = open_journal(Store(spark, location))
    pictures = 0
    for cell in code_of(path):
        with capture_output():
            result = shell.run_cell(cell.source)
        result.raise_error()
        shown = shell.display_formatter.format(result.result)[0] if "plots." in cell.source else {}
        pictures += "image/png" in shown
    assert pictures == pictures_in(path) > 0
    added = open_journal(Store(spark, location)).entries[before.number :]
    assert {entry.kind for entry in added} <= {"start", "draft"}


@each_notebook
def test_a_widget_names_the_lake(path):
    class Utilities:
        """The two calls of Databricks' `dbutils` that the notebooks make."""

        widgets = property(lambda self: self)

        def text(self, name, default):
            self.get = {name: "main.vartti"}.get

    names = {"dbutils": Utilities()}
    exec(code_of(path)[0].source, names)
    assert names["lake"].location == "main.vartti"


@pytest.mark.slow
def test_in_a_real_kernel(location, monkeypatch, tmp_path):
    from nbclient import NotebookClient

    monkeypatch.setenv("VARTTI_LAKE", location)
    path = CHECKOUT / "notebooks" / "2-answer-a-dispute.ipynb"
    ran = NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures_among(ran.cells) == pictures_in(path) > 0
