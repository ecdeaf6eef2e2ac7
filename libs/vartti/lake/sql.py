"""Expands SQL over the stored tables, in which `{name}` is a table or one of these readings of the journal.

- `{loads}`: attempt and load, of the loads that count.
- `{loaded_months}`: month and first_day, of the months in which any load has values.
- `{runs}`: attempt, entry, run, at, by and `made`, its details, of published runs. `{draft_runs}`: the same of drafts.
- `{published_runs}`: as `{runs}`, but not narrowed in a view of drafts or of one run.
- `{nights}`: attempt, entry and details, of finished nights. `{validations}`: those, and every `validate`.
- `{inbox_passes}`: attempt and entry, of the jobs that took the inbox.
"""

import re
from collections.abc import Callable

from vartti.lake.tables import all_tables
from vartti.lake.tables.table import Table

_PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")
_RUN_DETAILS = (
    "kind string, cutoff bigint, made_at bigint, last_load int, version string, revision int, parameters_hash string, "
    "opening boolean, grid_areas array<string>, invoice_day string, "
    "scope struct<month: string, parties: array<string>, points: array<string>>, "
    "numbering map<string, struct<first: bigint, prefix: string, payment_days: int, due_day: string>>"
)
_RUNS = f"SELECT attempt, number AS entry, name AS run, at, by, from_json(details, '{_RUN_DETAILS}') AS made"
_READINGS = {
    "loads": """
        SELECT attempt, CAST(max(get_json_object(details, '$.load')) AS INT) AS load FROM {journal}
        WHERE kind IN ('load', 'void') GROUP BY attempt HAVING count(*) = 1""",
    "loaded_months": """
        SELECT DISTINCT part[0] AS month, CAST(part[0] || '-01' AS DATE) AS first_day FROM {journal}
        LATERAL VIEW explode(from_json(details, 'partitions array<array<string>>').partitions) AS part
        WHERE kind = 'load' """,
    "runs": f"""
        {_RUNS} FROM (SELECT *, count(*) OVER (PARTITION BY attempt) AS entries FROM {{journal}}
                      WHERE kind IN ('publication', 'withdrawal'))
        WHERE entries = 1""",
    "published_runs": "SELECT * FROM {runs}",
    "draft_runs": f"""
        {_RUNS} FROM (SELECT *, max(number) OVER (PARTITION BY name) AS newest FROM {{journal}}
                      WHERE kind IN ('draft', 'publication', 'discard'))
        WHERE number = newest AND kind = 'draft'""",
    "validations": "SELECT attempt, number AS entry FROM {journal} WHERE kind IN ('validation', 'nightly')",
    "inbox_passes": """
        SELECT attempt, number AS entry FROM {journal}
        WHERE kind IN ('nightly', 'inbox') AND NOT get_json_object(details, '$.took_inbox') <=> 'false' """,
    "nights": "SELECT attempt, number AS entry, details FROM {journal} WHERE kind = 'nightly'",
}


def expand(sql: str, table_sql: Callable[[Table], str]) -> str:
    """Replaces every placeholder. `table_sql` gives a table's address, or a subquery in its place."""

    def replacement(placeholder: re.Match[str]) -> str:
        name = placeholder[1]
        return f"({expand(_READINGS[name], table_sql)})" if name in _READINGS else table_sql(all_tables()[name])

    return _PLACEHOLDER.sub(replacement, sql)


def tables_in(sql: str) -> list[Table]:
    """Lists the tables that a query names itself, and not by a reading of the journal."""
    return [all_tables()[name] for name in _PLACEHOLDER.findall(sql) if name not in _READINGS]


def one_run_sql(entry: int) -> str:
    """Stands in for `{runs}` with the run or draft that one journal entry made, whatever has become of it since."""
    return f"({_RUNS} FROM {{journal}} WHERE number = {entry:d})"
