"""The stored tables, each declared once in a module of this package."""

import pkgutil
from functools import cache
from importlib import import_module

from vartti.lake.tables.inputs import JOURNAL
from vartti.lake.tables.table import Table


@cache
def all_tables() -> dict[str, Table]:
    """Finds every declared table. They are not listed, so that cleanup and the documentation cannot miss one."""
    modules = [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return {table.name: table for module in modules for table in vars(module).values() if isinstance(table, Table)}


def data_tables() -> list[Table]:
    """Lists all but the journal: those whose rows belong to an attempt."""
    return [table for table in all_tables().values() if table is not JOURNAL]
