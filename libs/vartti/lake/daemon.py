"""Starts the Python workers of a local session, with the installed PySpark in place of Spark's zipped copy.

Before every task a worker reads the index of each archive on its path again, which takes a third of a second.
"""

import sys
from importlib.machinery import PathFinder

if __name__ == "__main__":
    folders = [entry for entry in sys.path if not entry.endswith((".zip", ".jar"))]
    if all(PathFinder.find_spec(name, folders) for name in ("pyspark", "py4j")):
        for archive in set(sys.path) - set(folders):
            sys.path_importer_cache.pop(archive, None)
        sys.path[:] = folders

    from pyspark.daemon import manager

    manager()
