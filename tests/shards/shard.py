"""A shard, and the files whose change puts its result out of date."""

import hashlib
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

_PRODUCT = ("libs/", "conf/", "jobs/", "pyproject.toml")
_IMPORT = re.compile(r"^\s*from ((?:tests|benchmarks)[\w.]*) import (\([^)]*\)|.*)", re.M)


class Shard(NamedTuple):
    name: str
    tests: str
    """Folders, files and single tests under tests/, as pytest names them, with spaces between."""
    marks: str = "slow"
    workers: int = 2
    """One, where the tests start other JVMs that need both cores."""
    reads: tuple[str, ...] = ()
    """The starts of paths that it reads without importing them, besides the product and the tests' data."""

    @property
    def paths(self):
        return [f"tests/{name}".removesuffix("/.") for name in self.tests.split()]

    def has(self, test_id):
        return any(re.match(rf"{re.escape(path)}($|/|::|\[)", test_id) for path in self.paths)

    def digest(self, checkout):
        """Hashes what it runs on, committed or not. Other shards' tests are left out, so mending one reruns one."""
        files = _files_in(checkout)
        own = {path.partition("::")[0] for path in self.paths}
        tests = {file for file in files if file.endswith(".py") and own & {file, *map(str, Path(file).parents)}}
        conftests = {str(folder / "conftest.py") for file in tests for folder in Path(file).parents}
        used = _with_imports(tests | (conftests & files), files, checkout)
        used |= {file for file in files if file.startswith((*_PRODUCT, *self.reads))}
        used |= {file for file in files if file.startswith("tests/") and not file.endswith((".py", ".md"))}
        contents = [(file, hashlib.sha256((checkout / file).read_bytes()).hexdigest()) for file in sorted(used)]
        return hashlib.sha256(repr([self.tests, self.marks, contents]).encode()).hexdigest()[:16]


def git(checkout, *words):
    return subprocess.run(["git", *words], cwd=checkout, capture_output=True, text=True, check=True).stdout


def _files_in(checkout):
    listed = git(checkout, "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0")
    return {file for file in listed if (checkout / file).is_file()}


def _with_imports(modules, files, checkout):
    """Adds the tests' helpers and the benchmarks that the modules import, at any depth."""
    found, waiting = set(modules), list(modules)
    while waiting:
        for package, names in _IMPORT.findall((checkout / waiting.pop()).read_text(encoding="utf-8")):
            path = package.replace(".", "/")
            named = {f"{path}.py", f"{path}/__init__.py", *(f"{path}/{name}.py" for name in re.findall(r"\w+", names))}
            waiting += (named & files) - found
            found |= named & files
    return found
