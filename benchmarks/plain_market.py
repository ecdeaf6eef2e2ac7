"""A market of plain consumption points with random values, which DuckDB writes at any width."""

from datetime import date
from pathlib import Path

import duckdb

POINT_SQL = "printf('6430%014d', i)"


def point_id(number: int) -> str:
    return f"6430{number:014d}"


def connect() -> duckdb.DuckDBPyConnection:
    database = duckdb.connect(config={"memory_limit": "4GB"})
    database.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
    database.execute("CREATE MACRO midnight(d) AS timezone('Europe/Helsinki', d::timestamp)")
    return database


def write_master(folder: Path, points: int, first_day: date, last_day: date, areas: int, suppliers: int) -> None:
    """Writes points, contracts, products and prices. A fifth of the points are in one area."""
    since, known = "date '2020-01-01' AS first_day", "timestamptz '2020-01-01 00:00Z' AS registered_at"
    point, every = f"{POINT_SQL} AS metering_point_id", f"FROM range({points}) r(i)"
    area, switch = f"if(i % 5 = 0, 0, i % {areas})", "date '2021-01-01' + (i % 365)::int"
    queries = {
        "metering_points": f"""{point}, date '{first_day}' AS first_day, 'area-' || {area} AS grid_area_id,
            'consumption' AS kind, 25 AS fuse_a, {known} {every}""",
        "contracts": f"""'s' || i AS contract_id, {point}, 'supplier-' || i % {suppliers} AS supplier_id,
            'c' || i AS customer_id, 'spot' AS product_id, {since}, {known} {every}
            UNION ALL SELECT 't' || i, {point}, 'supplier-' || (i + 1) % {suppliers}, 'c' || i, 'spot', {switch},
            midnight({switch} - 20) {every} WHERE i % 10 = 0""",
        "network_contracts": f"""'n' || i AS contract_id, {point}, 'c' || i AS customer_id,
            'net-' || {area} AS product_id, {since} {every}""",
        "grid_areas": f"""'area-' || i AS grid_area_id, {since}, 'dso-' || i AS dso_id, 'spot' AS public_product_id
            FROM range({areas}) r(i)""",
        "network_products": f"""'net-' || i AS product_id, {since}, 'dso-' || i AS dso_id, '10' AS basic_eur,
            '4' AS peak_c_kwh FROM range({areas}) r(i)""",
        "sales_products": f"'spot' AS product_id, {since}, 'spot' AS kind, '0.5' AS margin_c_kwh",
        "prices": f"""t AS start, 'PT15M' AS resolution, (hash(t) % 20000 / 100)::decimal(8, 2) AS eur_per_mwh
            FROM range(midnight(date '{first_day}'), midnight(date '{last_day}' + 1), interval 15 minute) r(t)""",
    }
    for name, query in queries.items():
        _write(folder / f"{name}.parquet", f"SELECT {query}")


def write_values(
    file: Path, point_days_sql: str, registered_sql: str = "midnight(d + 1) + interval 1 minute", salt: int = 0
) -> None:
    """Writes every quarter of the point-days that a query gives as `i` and `d`."""
    quarters = "unnest(range(midnight(d), midnight(d + 1), interval 15 minute))"
    _write(
        file,
        f"""SELECT {POINT_SQL} AS metering_point_id, t AS start, 'PT15M' AS resolution,
        (hash(i, t, {salt}) % 900 / 1000)::decimal(18, 6) AS kwh, {registered_sql} AS registered_at
        FROM (SELECT i, d, {quarters} AS t FROM ({point_days_sql}))""",
        "zstd",
    )


def _write(file: Path, query: str, compression: str = "snappy") -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    connect().sql(query).write_parquet(str(file), compression=compression)
