"""The view of all that is numbered, whichever kind of run made it."""

from vartti.billing.in_force import TAXED_SQL
from vartti.common.schema import TEXT, Column, is_a
from vartti.lake.tables.settlement import INVOICE_LINES
from vartti.rules.billing.row_kinds import BillRow
from vartti.rules.billing.shapes import BILLS, CORRECTIONS
from vartti.rules.corrections.row_kinds import CorrectionRow
from vartti.runs.numbering import numbered_sql
from vartti.settlement.built_on import BUILT_ON_SQL
from vartti.views.audience import (
    named_in,
)
from vartti.views.declared.billing import CANCELS, REPLACES
from vartti.views.view import NUMBERED, REFERENCE, RUN, View

_SHARED = "attempt, ordinal, net_eur, vat_eur, gross_eur"

DOCUMENTS = View(
    "documents",
    "Every numbered document, once. A sender's documents to a customer add up to the bills in force plus the "
    "corrections that were numbered.",
    (
        RUN,
        BILLS["sender_id"],
        Column("recipient_id", TEXT, "The customer, or in a settlement the supplier, or its successor."),
        Column("subject", TEXT, "settlement, energy, network or production."),
        Column("kind", TEXT, "bill, cancellation or correction. A settlement's invoices are corrections."),
        NUMBERED[0],
        REFERENCE,
        *NUMBERED[1:],
        Column("net_eur", BILLS["net_eur"].type, "Without VAT. Positive: the recipient pays."),
        *BILLS.pick("vat_eur", "gross_eur"),
        CANCELS,
        REPLACES,
        Column("month", TEXT, "Of a bill or a cancellation: the month of delivery."),
        Column("contract_id", TEXT, "Of a bill or a cancellation: its contract."),
        Column("metering_point_id", TEXT, "The point, if it concerns just one."),
        Column(
            "corrects",
            CORRECTIONS["corrects"].type,
            "The numbers of the sender's documents that it builds on: a correction's bills and earlier corrections, "
            "a cancellation's bill, or the earlier invoices that posted a settlement's days. Empty if there are none.",
        ),
    ),
    f"""
    SELECT *, {numbered_sql("sender_id")} FROM (
        SELECT {_SHARED}, sender_id, coalesce(recipient_id, customer_id) AS recipient_id,
               coalesce(subject, dataset) AS subject,
               if({is_a(BillRow.CANCELLATIONS)}, 'cancellation', 'bill') AS kind,
               cancels, replaces, month, contract_id, metering_point_id, nvl2(cancels, array(cancels), NULL) AS corrects
        FROM {{bills}}
        UNION ALL
        SELECT {_SHARED}, sender_id, coalesce(recipient_id, customer_id), part, 'correction', NULL, NULL, NULL, NULL,
               metering_point_id, corrects
        FROM {{corrections}}
        UNION ALL
        SELECT {_SHARED}, dso_id, supplier_id, 'settlement', 'correction', NULL, NULL, NULL, NULL, NULL, corrects
        FROM {{settlement_sums}} LEFT JOIN ({BUILT_ON_SQL}) USING (attempt, dso_id, supplier_id))
    JOIN {{runs}} USING (attempt) WHERE ordinal IS NOT NULL""",
    named_in("sender_id", "recipient_id"),
    has_twin=True,
)

_PARTIES = "attempt, sender_id, coalesce(recipient_id, customer_id) AS recipient_id"
_CORRECTION = "attempt, metering_point_id, customer_id, part, ground, supplier_id, grid_area_id"
_HEAD = "OVER (PARTITION BY {})"

DOCUMENT_LINES = View(
    "document_lines",
    "Each numbered document's sums for each rate of VAT. What bears no VAT has the rate 0.",
    (
        *DOCUMENTS.pick("run", "sender_id", "recipient_id", "subject", "kind", "number", "reference", "invoice_day"),
        BILLS["vat_pct"],
        *DOCUMENTS.pick("net_eur", "vat_eur"),
    ),
    f"""
    SELECT *, {numbered_sql("sender_id")} FROM (
        SELECT {_PARTIES}, ordinal, coalesce(subject, dataset) AS subject,
               if({is_a(BillRow.CANCELLATIONS)}, 'cancellation', 'bill') AS kind, line.*
        FROM {{bills}} LATERAL VIEW explode(array_compact(array(
            struct(vat_pct, {TAXED_SQL} AS net_eur, vat_eur),
            if(net_eur = {TAXED_SQL}, NULL, struct(0 AS vat_pct, net_eur - {TAXED_SQL} AS net_eur, 0 AS vat_eur))
        ))) AS line
        UNION ALL
        SELECT {_PARTIES}, ordinal, part, 'correction', vat_pct, net_eur, vat_eur FROM (
            SELECT * EXCEPT (ordinal, recipient_id), max(ordinal) {_HEAD.format(_CORRECTION)} AS ordinal,
                   max(recipient_id) {_HEAD.format(_CORRECTION)} AS recipient_id
            FROM {{corrections}} WHERE {is_a(CorrectionRow.SUMS, CorrectionRow.LINES)})
        WHERE {is_a(CorrectionRow.LINES)}
        UNION ALL
        SELECT attempt, dso_id, supplier_id, ordinal, 'settlement', 'correction', vat_pct, net_eur, vat_eur FROM (
            SELECT * EXCEPT (ordinal), max(ordinal) {_HEAD.format("attempt, dso_id, supplier_id")} AS ordinal
            FROM {{settlement_sums}})
        WHERE {is_a(INVOICE_LINES)})
    JOIN {{runs}} USING (attempt) WHERE ordinal IS NOT NULL""",
    named_in("sender_id", "recipient_id"),
    has_twin=True,
)

VIEWS = (DOCUMENTS, DOCUMENT_LINES)
