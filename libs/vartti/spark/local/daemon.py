"""Starts the Python workers of a local session, and spares them work that each would otherwise repeat."""

import gc
import os
import sys
from importlib import import_module
from importlib.machinery import PathFinder


def _prefer_installed_pyspark() -> None:
    """Takes Spark's archives off the path. A worker would read their indexes before every task, for 0.3 s."""
    folders = [entry for entry in sys.path if not entry.endswith((".zip", ".jar"))]
    if all(PathFinder.find_spec(name, folders) for name in ("pyspark", "py4j")):
        for archive in set(sys.path) - set(folders):
            sys.path_importer_cache.pop(archive, None)
        sys.path[:] = folders


def _import_for_all() -> None:
    """Imports the large libraries before workers fork. Each new worker would take half a second over them."""
    for name in ("pandas", "pyarrow.compute"):
        import_module(name)
    os.register_at_fork(after_in_child=import_module("numpy.random").seed)  # or all would draw the same numbers


if __name__ == "__main__":
    _prefer_installed_pyspark()
    from pyspark.daemon import manager

    if sys.platform == "linux":  # macOS may end a process that forks after loading them
        _import_for_all()
    gc.freeze()  # so that the collection after every task passes over the libraries
    manager()
