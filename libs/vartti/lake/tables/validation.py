"""What `validate` writes."""

from vartti.common.schema import union_of
from vartti.lake.tables.inputs import FINDINGS
from vartti.lake.tables.table import DATASET, result_table
from vartti.rules.settlement.balances import FLOWS
from vartti.rules.validation.shapes import AREA_DAYS, ESTIMATES, SUSPECTS

VALIDATION = result_table(
    "validation",
    "Suspects, estimates, open days' flows and findings of losses. Only the newest validation's rows are read.",
    DATASET,
    *union_of(SUSPECTS, ESTIMATES, FLOWS, AREA_DAYS),
    *FINDINGS.pick("severity", "subject_id"),
)
