"""Views of what has been done to the lake, and what was found on the way."""

from dataclasses import replace

from vartti.common.schema import FLAG, INSTANT, INT, LONG, TEXT, Column, array
from vartti.lake.tables.checks import EXPECTATION_RESULTS
from vartti.lake.tables.inputs import FINDING, FINDINGS, IS_WARNED_POINT, JOURNAL, QUARANTINE
from vartti.market.datasets import POINT
from vartti.rules.settlement.changes import LOAD
from vartti.views.audience import (
    OPERATORS,
    PUBLIC,
)
from vartti.views.declared.validation import validated_sql
from vartti.views.view import RUN, View

LOADS = View(
    "loads",
    "Every load, voided ones too.",
    (
        LOAD,
        Column("name", TEXT, "The name that it was given."),
        Column("loaded_at", INSTANT, "When it came to count."),
        Column("loaded_by", TEXT, "Who loaded it."),
        Column("files", LONG, "How many files it has."),
        Column("rows", LONG, "The rows loaded."),
        Column("quarantined", LONG, "The bad rows."),
        Column("as_settled", FLAG, "Whether it was loaded --as-settled."),
        Column("batch", TEXT, "Its --batch."),
        Column("void_reason", TEXT, "Why it was voided. Empty while it counts."),
    ),
    """
    SELECT l.name, l.at AS loaded_at, l.by AS loaded_by, l.made.*, get_json_object(v.details, '$.reason') AS void_reason
    FROM (SELECT *, from_json(details, 'load int, files bigint, rows bigint, quarantined bigint, as_settled boolean,
                                        batch string') AS made
          FROM {journal} WHERE kind = 'load') l
    LEFT JOIN {journal} v ON v.kind = 'void' AND v.attempt = l.attempt
    """,
    OPERATORS,
)
RUNS = View(
    "runs",
    "Published runs.",
    (
        RUN,
        Column("kind", TEXT, "settlement, billing or correction."),
        Column("cutoff", INSTANT, "It saw what was registered before this."),
        Column("published_at", INSTANT, "When it was published."),
        Column("last_load", INT, "The newest load that it saw."),
        Column("version", TEXT, "The release of Vartti that made it."),
        Column("parameters_hash", TEXT, "Differs between runs whose parameters differ."),
        Column("run_by", TEXT, "Who published it, or made the draft."),
        Column("opening", FLAG, "Whether it only takes over an earlier system's corrections."),
        Column("grid_areas", array(TEXT), "The areas that a settlement covers."),
        Column("revision", INT, "The revision of the rules that it was made under, and that `verify` applies to it."),
    ),
    """
    SELECT run, made.kind, timestamp_micros(made.cutoff) AS cutoff, made.last_load,
           if(made.invoice_day IS NULL, NULL, at) AS published_at,
           made.version, made.parameters_hash, by AS run_by, made.opening, made.grid_areas,
           coalesce(made.revision, 1) AS revision
    FROM {runs}
    """,
    replace(PUBLIC, doc="every party, without run_by", withheld=("run_by",)),
    has_twin=True,
)
_FOUND = ", ".join(f"`{name}`" for name in FINDING.names)
OPEN_FINDINGS = View(
    "findings",
    "What is worth a look: the last night's and validation's findings, and those of loads that count and of "
    "published runs.",
    FINDING.columns,
    f"""
    SELECT {_FOUND} FROM {{findings}} WHERE NOT {IS_WARNED_POINT} AND attempt IN (
        SELECT attempt FROM {{loads}}
        UNION ALL SELECT attempt FROM {{runs}} WHERE made.kind <> 'correction'
        UNION ALL SELECT max_by(attempt, entry) FROM {{runs}}
            WHERE made.kind = 'correction' AND coalesce(cardinality(made.scope.points), 0) < 1
        UNION ALL SELECT max_by(attempt, entry) FROM {{nights}})
    UNION ALL SELECT {_FOUND} FROM ({validated_sql(FINDINGS)})
    """,
    OPERATORS,
)
WARNED_POINTS = View(
    "warned_points",
    "The points behind each run's rows whose values were warned of when they were loaded, the largest first.",
    (RUN, POINT, *FINDINGS.pick("amount_eur", "check", "load", "first_day", "last_day", "message")),
    f"""
    SELECT *, subject_id AS metering_point_id FROM {{findings}} JOIN {{runs}} USING (attempt) WHERE {IS_WARNED_POINT}
    ORDER BY entry, abs(amount_eur) DESC, subject_id""",
    OPERATORS,
    has_twin=True,
)
QUARANTINED = View(
    "quarantine",
    "The bad rows of loads that count, as they came.",
    (LOAD, *QUARANTINE.columns[1:]),
    "SELECT * FROM {quarantine} JOIN {loads} USING (attempt)",
    OPERATORS,
)
EXPECTATIONS = View(
    EXPECTATION_RESULTS.name,
    "How each load that counts, published run and newest draft fared against each expectation of its suite.",
    (LOAD, RUN, *EXPECTATION_RESULTS.columns[1:]),
    """
    SELECT * FROM {expectation_results} JOIN (
        SELECT attempt, load, NULL AS run FROM {loads}
        UNION ALL SELECT attempt, NULL, run FROM {runs}
        UNION ALL SELECT attempt, NULL, run FROM {draft_runs}) USING (attempt)
    """,
    OPERATORS,
)

JOURNAL_ENTRIES = View(
    JOURNAL.name,
    "All that has been done to the lake, in order.",
    (
        *JOURNAL.pick("number", "kind", "at", "by", "name"),
        Column("reason", TEXT, "Why, where the command asks for that."),
        JOURNAL["attempt"],
    ),
    "SELECT *, get_json_object(details, '$.reason') AS reason FROM {journal}",
    OPERATORS,
)

VIEWS = (JOURNAL_ENTRIES, LOADS, RUNS, OPEN_FINDINGS, WARNED_POINTS, QUARANTINED, EXPECTATIONS)
