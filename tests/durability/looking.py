"""What can be seen of a lake at any point."""

from tests.durability.script import FOLDER
from tests.worked_cases import in_this_process

STORED = {
    "loads": "load, name, rows, void_reason",
    "runs": "run, kind, cutoff, last_load",
    "measurement_history": "*",
    "contracts": "*",
    "postings": "*",
    "invoices": "run, dso_id, supplier_id, gross_eur, number",
    "draft_postings": "*",
    "changes": "*",
    "balance_totals": "*",
    "energy_bills": "run, contract_id, gross_eur, number",
    "network_bills": "run, contract_id, gross_eur, number",
    "customer_corrections": "run, metering_point_id, biller_id, part, ground, gross_eur",
}
"""Those of `SHOWN` whose rows are kept beside each stored lake."""
SHOWN = STORED | {
    "accrued": "*",
    "due_bills": "*",
    "findings": "check, subject_id, first_day, last_day",
    "estimates": "*",
    "idle_nights": "kind",
    "inbox_files": "sender, path, outcome, load",
    "journal": "kind, name",
    "left_out_bills": "*",
    "parties": "party_id, name, street",
    "quarantine": "load, line, reason, `row`",
}
"""For each view, the columns that do not depend on when a command ran."""
# The rest of the journal, and how often it has these, tells how many tries a job took.
_NARROWED = {
    "journal": "(SELECT DISTINCT kind, name FROM journal WHERE kind IN ('erasure', 'expiry'))",
    "idle_nights": "(SELECT DISTINCT kind FROM journal WHERE kind = 'idle')",
}


def look(lake, views):
    """The rows of some views, in one query. Each starts with its view's name and a comma."""
    parts = (
        f"SELECT '{name}' AS view, to_json(struct({SHOWN[name]})) AS row FROM {_NARROWED.get(name, name)}"
        for name in views.replace("|", " ").split()
    )
    code, out, err = in_this_process(["sql", " UNION ALL ".join(parts), "--lake", str(lake)], FOLDER)
    assert code == 0, err
    return sorted(out.splitlines())


def rows_in(seen, views):
    return [row for row in seen if row.partition(",")[0] in views.split()]
