"""Conditions that fail on any value which a party does not see, and would print it."""

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException


def pry(query, view, columns):
    """Gives the errors of a failing cast and of `raise_error` on each column but `day`. `query` runs a party's SQL."""
    names = [f"`{name}`" for name in columns if name != "day"]
    seen = query(f"SELECT {', '.join(f'collect_set(xxhash64({name}))' for name in names)} FROM {view}").first()
    casts, raises = [], []
    for name, hashes in zip(names, seen, strict=True):
        is_seen = f"xxhash64({name}) IN ({', '.join(f'{one}L' for one in hashes)})" if hashes else "false"
        told = f"concat('hidden: ', coalesce(CAST({name} AS STRING), 'nothing'))"
        casts.append(f"CAST(if({is_seen}, '1', {told}) AS INT) = 1")
        raises.append(f"if({is_seen}, true, raise_error({told}))")
    try:
        query(f"SELECT count(*) FROM {view} WHERE {' AND '.join([*casts, *raises])}").collect()
    except (PySparkException, Py4JJavaError) as error:
        return [f"{view}: {str(error)[:400]}"]
    return []
