"""Views of correction settlement."""

from vartti.common.schema import EXACT_EUR, KWH, TEXT, Column, Shape, is_a
from vartti.lake.tables import settlement as stored
from vartti.lake.tables.settlement import IS_HELD, IS_POSTING, STAYS_WITH_THE_ERRING, TOTALS
from vartti.market.datasets import PRICES
from vartti.rules.settlement.shapes import ACCOUNT_KEY, LEDGER, LEDGER_ARRAYS
from vartti.runs.numbering import numbered_sql
from vartti.spark.frames import kwh_sql, packed_item_sql, packed_positions_sql, quarter_start_sql
from vartti.views.audience import (
    AREAS_HOLDER,
    Audience,
    named_in,
    points_parties,
)
from vartti.views.declared.inputs import QUARTER_START
from vartti.views.view import NUMBERED, REFERENCE, RUN, View

_POSTINGS = "SELECT * FROM {postings} JOIN {runs} USING (attempt) WHERE " + IS_POSTING
_BOTH_PARTIES = named_in("dso_id", "supplier_id")
_BALANCE = "run, supplier_id, grid_area_id, day"
_POSTINGS_BRP = Audience(
    "the posting's BRP", f"({_BALANCE}) IN (SELECT {_BALANCE} FROM ({_POSTINGS}) WHERE brp_id IN ({{parties}}))"
)
_SOLE_BRP = Audience(
    "the BRP that all its postings name",
    f"""(run, supplier_id, grid_area_id) IN (
        SELECT run, supplier_id, grid_area_id FROM (
            SELECT run, supplier_id, grid_area_id, min(brp_id) AS brp, every(brp_id IS NOT NULL) AS has_one,
                   max(brp_id) AS other
            FROM ({_POSTINGS}) GROUP BY run, supplier_id, grid_area_id)
        WHERE has_one AND brp = other AND brp IN ({{parties}}))""",
)
_INVOICING_DSO = Audience(
    "the one in the run's totals for it",
    f"""(run, grid_area_id) IN (
        SELECT run, grid_area_id FROM {{settlement_sums}} JOIN {{runs}} USING (attempt)
        WHERE {is_a(TOTALS)} AND dso_id IN ({{parties}}))""",
)
_POSTED = ("brp_id", "kind", "reason", "delta_kwh", "amount_eur", "contract_id", "registered_at")

POSTINGS = View(
    "postings",
    "What each run posted for a point's day: what was owed then, less what earlier runs had posted.",
    (RUN, *LEDGER.pick(*ACCOUNT_KEY[:4], *_POSTED)),
    _POSTINGS,
    named_in("supplier_id", "brp_id") | AREAS_HOLDER | _INVOICING_DSO,
    has_twin=True,
)


HELD_POSTINGS = View(
    "held_postings",
    "What each run would have posted, had a hold not covered the day. The amount is empty if a price is missing.",
    (*POSTINGS.columns, LEDGER["hold_reason"]),
    f"""
    SELECT * EXCEPT (delta_kwh, amount_eur), held_kwh AS delta_kwh, held_eur AS amount_eur
    FROM {{postings}} JOIN {{runs}} USING (attempt) WHERE {IS_HELD}""",
    POSTINGS.audience,
    has_twin=True,
)


def _worth_sql(micro_kwh: str, cents_mwh: str) -> str:
    """Returns SQL for energy × price in euros. Precision 37 leaves room to subtract: past 38, Spark drops decimals."""
    units = f"CAST({micro_kwh} AS DECIMAL(19,0)) * coalesce({cents_mwh}, 0) * if(kind = 'production', -1, 1)"
    return f"CAST({units} AS DECIMAL(25,0)) * 0.00000000001"


# Through `stack`, each value is unpacked once: Spark would copy a plain column's expression into every filter.
POSTING_QUARTERS = View(
    "posting_quarters",
    "The quarters of each posting, which add up to it exactly.",
    (
        RUN,
        *LEDGER.pick(*ACCOUNT_KEY),
        QUARTER_START,
        Column("booked_kwh", KWH, "What the closed balance has for this supplier."),
        Column("corrected_kwh", KWH, "What it should have."),
        Column("posted_before_kwh", KWH, "What earlier runs posted."),
        Column("delta_kwh", KWH, "corrected_kwh − booked_kwh − posted_before_kwh."),
        PRICES["eur_per_mwh"],
        Column("posted_before_eur", EXACT_EUR, "The money that earlier runs posted."),
        Column(
            "amount_eur",
            EXACT_EUR,
            "(corrected_kwh − booked_kwh) × eur_per_mwh ÷ 1000, negated for production, less posted_before_eur.",
        ),
    ),
    f"""
    SELECT run, {", ".join(ACCOUNT_KEY)}, {quarter_start_sql("day", "quarter")} AS start,
           {kwh_sql("booked")} AS booked_kwh, {kwh_sql("corrected")} AS corrected_kwh,
           {kwh_sql("before")} AS posted_before_kwh, {kwh_sql("corrected - booked - before")} AS delta_kwh,
           cents * 0.01 AS eur_per_mwh, {_worth_sql("before", "before_cents")} AS posted_before_eur,
           {_worth_sql("corrected - booked", "cents")} - {_worth_sql("before", "before_cents")} AS amount_eur
    FROM (SELECT run, {", ".join(ACCOUNT_KEY)}, first_quarter + position AS quarter,
                 booked, corrected, cents, coalesce(posted, 0) AS before, before_cents
          FROM ({_POSTINGS}) {packed_positions_sql("booked_micro_kwh")}
          LATERAL VIEW stack(1, {", ".join(map(packed_item_sql, LEDGER_ARRAYS))})
              AS booked, corrected, cents, posted, before_cents)
    WHERE corrected - booked <> before OR (before <> 0 AND cents <> before_cents)
    """,
    named_in("supplier_id") | AREAS_HOLDER | _INVOICING_DSO | _POSTINGS_BRP,
    has_twin=True,
)
UNSETTLED_CHANGES = View(
    "unsettled_changes",
    "Late changes on the days that a run looked at, which it did not pay for.",
    (
        RUN,
        *LEDGER.pick("metering_point_id", "day", "grid_area_id"),
        Column("delta_kwh", KWH, "The change that was left unpaid."),
        Column(
            "rule",
            TEXT,
            "six_week_limit, three_year_limit, no_contract, unknown_point, exchange_point, high_voltage or "
            "load_profile.",
        ),
        LEDGER["registered_at"],
    ),
    f"""
    SELECT run, metering_point_id, day, grid_area_id, unsettled_kwh AS delta_kwh, unsettled_rule AS rule, registered_at
    FROM {{postings}} JOIN {{runs}} USING (attempt) WHERE NOT {STAYS_WITH_THE_ERRING}
    """,
    points_parties() | AREAS_HOLDER,
    has_twin=True,
)
UNDONE_SWITCHES = View(
    "undone_switches",
    "Of the days that a run looked at, those whose contract was cancelled or given another supplier after the close.",
    (
        RUN,
        *LEDGER.pick("metering_point_id", "day", "grid_area_id"),
        Column("supplier_id", TEXT, "The supplier that the energy was booked to."),
        Column("contract_id", TEXT, "Its contract at the close."),
        Column("kwh", KWH, "The booked energy."),
        Column("outcome", TEXT, "stays: the contract was cancelled. moves: its supplier was rewritten."),
    ),
    f"""
    SELECT *, coalesce(unsettled_kwh, -owed_kwh) AS kwh, if({IS_POSTING}, 'moves', 'stays') AS outcome
    FROM {{postings}} JOIN {{runs}} USING (attempt) WHERE {STAYS_WITH_THE_ERRING} OR ({IS_POSTING} AND rewritten)""",
    named_in("supplier_id") | AREAS_HOLDER,
    has_twin=True,
)


def _sums(shape: Shape, audience: Audience, *numbered: Column) -> View:
    columns = (RUN, *(column for column in shape.columns if column is not stored.ORDINAL), *numbered)
    sql = f"""
        SELECT *, {numbered_sql("dso_id")} FROM {{settlement_sums}} JOIN {{runs}} USING (attempt)
        WHERE {is_a(shape)}"""
    return View(shape.name, shape.doc, columns, sql, audience, has_twin=True)


VIEWS = (
    POSTINGS,
    HELD_POSTINGS,
    POSTING_QUARTERS,
    UNSETTLED_CHANGES,
    UNDONE_SWITCHES,
    _sums(stored.TOTALS, _BOTH_PARTIES | AREAS_HOLDER | _SOLE_BRP),
    _sums(stored.INVOICES, _BOTH_PARTIES, *NUMBERED, REFERENCE),
    _sums(stored.INVOICE_LINES, _BOTH_PARTIES),
)
