"""A billing: a month's bills of both kinds, which bills it covers, and the documents that it sends."""

from functools import partial

from tests.model.clock import day_of
from tests.model.energy_bills import energy_bills, production_bills
from tests.model.files import Refused
from tests.model.ledger import Run, document
from tests.model.network_bills import network_bills

SUBJECTS = {"energy": energy_bills, "network": network_bills, "production": production_bills}
SENDERS = {"energy": "supplier_id", "network": "dso_id", "production": "supplier_id"}


def bill(known, earlier, month, as_of, parties=(), points=(), contracts=(), complete_only=False):
    if unknown := set(contracts) - _contract_ids(known):
        raise Refused(f"no load names the contract {min(unknown)}")
    limits = {"parties": set(parties), "points": set(points), "contracts": set(contracts)}
    billing = Run("billing", as_of, known, {}, month=month, complete_only=complete_only, **limits)
    billing.predecessors = sorted(known.with_predecessors(parties, day_of(as_of)) - set(parties))
    made = {}
    for subject, make in SUBJECTS.items():
        for row in make(known, month, as_of, lambda *ids: takes_in(billing, *ids)):
            if complete_only and not row["complete"]:
                billing.left_out.add((subject, row["contract_id"]))
            else:
                made[subject, row["contract_id"]] = {"month": month, "subject": subject, "stands": False} | row
    billing.made = made
    for old in bills_in_force(earlier):
        if covers(billing, old):
            new = made.get(key_of(old))
            if new and _terms(new) == _terms(old):
                new["stands"] = True
            else:
                billing.cancelled.append(old)
    billing.views = {f"{name}_bills": [row for row in made.values() if row["subject"] == name] for name in SUBJECTS}
    billing.documents = _documents(billing)
    return billing


def key_of(bill):
    """Within its month."""
    return bill["subject"], bill["contract_id"]


def sender_of(bill):
    return bill[SENDERS[bill["subject"]]]


def takes_in(billing, party, point_id, contract_id):
    """Whether the billing's limits let all three through."""
    limits = (
        ({*billing.parties, *billing.predecessors}, party),
        (billing.points, point_id),
        (billing.contracts, contract_id),
    )
    return all(not only or name in only for only, name in limits)


def covers(billing, bill):
    if bill["month"] != billing.month or key_of(bill) in billing.left_out:
        return False
    within_limits = takes_in(billing, sender_of(bill), bill["metering_point_id"], bill["contract_id"])
    return within_limits or key_of(bill) in billing.made


def overlap(one, other):
    pairs = (one, other), (other, one)
    return any(covers(a, bill) for a, b in pairs for bill in (*b.made.values(), *b.cancelled))


def bills_in_force(billings):
    bills = []
    for billing in billings:
        bills = [row for row in bills if not covers(billing, row)]
        bills += [{"run": billing.name} | row for row in billing.made.values()]
    return bills


def _contract_ids(known):
    contracts = {row.contract_id for name in ("contracts", "network_contracts") for row in known.rows[name]}
    return contracts | known.named("portfolio_id")


def _terms(bill):
    """What must be the same for a bill to stand."""
    amounts = {name: amount for name, amount in bill.items() if name.endswith("_eur")}
    return sender_of(bill), bill["customer_id"], bill["first_day"], bill["last_day"], bill["kwh"], amounts


def _documents(billing):
    successor = partial(billing.known.successor, day=day_of(billing.cutoff))
    sent = [("cancellation", -1, row) for row in billing.cancelled]
    sent += [("bill", 1, row) for row in billing.made.values() if not row["stands"]]
    return [
        document(successor(sender_of(row)), successor(row["customer_id"]), row["subject"], kind, row, sign)
        for kind, sign, row in sent
        if sender_of(row)
    ]
