"""What must hold of a lake's documents, whatever the model says."""

from collections import Counter

from tests.simulation.compare import MONEY

NOT_ADDING_UP = """
    SELECT sender_id, recipient_id, subject,
        sum(side * net_eur) AS net, sum(side * vat_eur) AS vat, sum(side * gross_eur) AS gross
    FROM (
        SELECT sender_id, recipient_id, subject, net_eur, vat_eur, gross_eur, 1 AS side
        FROM documents WHERE subject <> 'settlement'
        UNION ALL
        SELECT supplier_id, customer_id, 'energy', net_eur, vat_eur, gross_eur, -1
        FROM energy_bills WHERE supplier_id IS NOT NULL
        UNION ALL
        SELECT dso_id, customer_id, 'network', net_eur, vat_eur, gross_eur, -1
        FROM network_bills
        UNION ALL
        SELECT biller_id, customer_id, part, net_eur, vat_eur, gross_eur, -1
        FROM customer_corrections WHERE status <> 'below_minimum'
    ) AS amounts
    GROUP BY sender_id, recipient_id, subject
    HAVING net <> 0 OR vat <> 0 OR gross <> 0
"""
"""By how much a sender's documents to a customer exceed the bills in force plus the numbered corrections."""


def assert_one_bill_each(bills):
    """The bills are those in force of one subject."""
    assert not _repeated((row["contract_id"], row["month"]) for row in bills)


def assert_numbers_make_a_chain(documents):
    assert all(row["number"] is not None for row in documents)
    assert not _repeated((row["sender_id"], row["number"]) for row in documents)
    bills = {(row["sender_id"], row["number"]): row for row in documents if row["kind"] == "bill"}
    cancellations = [row for row in documents if row["kind"] == "cancellation"]
    assert not _repeated((row["sender_id"], row["cancels"]) for row in cancellations)
    for row in cancellations:
        bill = bills.get((row["sender_id"], row["cancels"]))
        assert bill, row
        assert (row["recipient_id"], row["subject"]) == (bill["recipient_id"], bill["subject"]), (row, bill)
        assert all(row[amount] == -bill[amount] for amount in MONEY.split()), (row, bill)


def _repeated(keys):
    return [key for key, count in Counter(keys).items() if count > 1]
