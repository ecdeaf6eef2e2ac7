"""The view of all that is numbered, whichever kind of run made it."""

from vartti.common.schema import TEXT, Column
from vartti.reports.views.billing import CANCELS, REPLACES
from vartti.reports.views.view import NUMBERED, REFERENCE, RUN, View
from vartti.rules.billing.shapes import BILLS
from vartti.runs.numbering import numbered_sql

_SHARED = "attempt, ordinal, net_eur, vat_eur, gross_eur"

DOCUMENTS = View(
    "documents",
    "Every numbered document, once. A sender's documents to a customer add up to the bills in force plus the "
    "corrections that were numbered.",
    (
        RUN,
        BILLS["sender_id"],
        Column("recipient_id", TEXT, "The customer, or in a settlement the supplier."),
        Column("subject", TEXT, "settlement, energy or network."),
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
    ),
    f"""
    SELECT *, {numbered_sql("sender_id")} FROM (
        SELECT {_SHARED}, sender_id, customer_id AS recipient_id, coalesce(subject, dataset) AS subject,
               if(dataset = 'cancellations', 'cancellation', 'bill') AS kind,
               cancels, replaces, month, contract_id, metering_point_id
        FROM {{bills}}
        UNION ALL
        SELECT {_SHARED}, sender_id, customer_id, part, 'correction', NULL, NULL, NULL, NULL, metering_point_id
        FROM {{corrections}}
        UNION ALL
        SELECT {_SHARED}, dso_id, supplier_id, 'settlement', 'correction', NULL, NULL, NULL, NULL, NULL
        FROM {{settlement_sums}})
    JOIN {{runs}} USING (attempt) WHERE ordinal IS NOT NULL""",
    has_twin=True,
)

VIEWS = (DOCUMENTS,)
