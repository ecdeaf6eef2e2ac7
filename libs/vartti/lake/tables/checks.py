"""What the gate writes."""

from vartti.common.schema import FLAG, TEXT, Column
from vartti.lake.tables.table import ATTEMPT, Table

EXPECTATION_RESULTS = Table(
    "expectation_results",
    "How each load and run fared against each expectation of its suite.",
    (
        ATTEMPT,
        Column("suite", TEXT, "load, settlement, billing or correction."),
        Column("expectation", TEXT, "What was expected, in the suite's words."),
        Column("definition", TEXT, "Its type and arguments, as Great Expectations got them."),
        Column("blocking", FLAG, "Whether a failure would have stopped the load or run."),
        Column("success", FLAG, "Whether it held."),
        Column("observed", TEXT, "What was seen instead, and where."),
    ),
)
