"""A billing: a month's bills of both kinds, which bills it covers, and the documents that it sends."""

from functools import partial

from tests.model.clock import day_of, years_limit
from tests.model.energy_bills import Seen, billed_as_of, energy_bills, production_bills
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
    in_force = [row for row in bills_in_force(earlier) if row["month"] == month]
    keep = partial(waived, known, [run for run in earlier if run.month == month], as_of)
    while True:
        made = billing.made = _made(billing, keep)
        uncovered = [row for row in in_force if not covers(billing, row)]
        more = {(*_place(old), None) for old in uncovered if any(share_a_day(old, new) for new in made.values())}
        if not (more := more or _with_other_shares(billing, keep, in_force, uncovered)):
            break
        billing.drawn_in |= more
    for old in bills_in_force(earlier):
        if covers(billing, old):
            new = made.get(key_of(old))
            if new and terms_of(new) == terms_of(old):
                new |= {"stands": True, "issued_by": old["issued_by"]}
            else:
                billing.cancelled.append(old)
    billing.views = {f"{name}_bills": [row for row in made.values() if row["subject"] == name] for name in SUBJECTS}
    billing.documents = _documents(billing)
    return billing


def all_bills(known, month, as_of, covered, keep):
    """By subject and contract. `covered` takes a subject, a party, a point and a contract."""
    return {
        (subject, row["contract_id"]): {"month": month, "subject": subject, "stands": False} | row
        for subject, make in SUBJECTS.items()
        for row in make(known, month, as_of, partial(covered, subject), keep)
    }


def _made(billing, keep):
    made = all_bills(billing.known, billing.month, billing.cutoff, partial(reaches, billing), keep)
    incomplete = (key for key, row in made.items() if not row["complete"] and not _is_drawn_in(billing, *_ids(row)))
    billing.left_out = set(incomplete) if billing.complete_only else set()
    return {
        key: row | {"issued_by": billing, "made_by": billing}
        for key, row in made.items()
        if key not in billing.left_out
    }


def waived(known, earlier, as_of, part, contract, sender, days):
    """Puts in, on a waiver's days, what the customer was last billed, unless those days fell in all."""
    point_id, today, kept = contract.metering_point_id, day_of(as_of), {}
    bills = [row for run in earlier for row in run.made.values() if _place(row) == (part, point_id)]
    for day in days if bills else ():
        area = known.point(point_id, day, as_of).grid_area_id
        billers = (
            {known.successor(sender, today)}
            if part == "energy"
            else {sender, *(known.dso(area, d) for d in (day, today))}
        )
        theirs = [
            row
            for row in bills
            if known.successor(row["customer_id"], today) == known.successor(contract.customer_id, today)
        ]
        spanning = [row for row in theirs if spans(row, day)]
        if spanning and known.waivers(point_id, contract.customer_id, day, billers, today):
            kept[day] = seen_by(spanning[-1], day)
    before, now = (sum(sum(seen[day].energy(point_id, day).values()) for day in kept) for seen in (kept, days))
    return days if now < before else days | kept


def _with_other_shares(billing, keep, in_force, uncovered):
    known = billing.known
    buyers = {row.portfolio_id for row in known.rows["purchases"]} - {None}

    def portfolios(row):
        if row["metering_point_id"] is None:
            return {row["contract_id"]}
        rows = known.where("portfolio_members", contract_id=row["contract_id"]) if row["subject"] == "energy" else ()
        return {member.portfolio_id for member in rows} & buyers

    covered = [*billing.made.values(), *(row for row in in_force if covers(billing, row))]
    touched = {name for row in covered for name in portfolios(row)}
    fellows = [row for row in uncovered if portfolios(row) & touched]
    wanted = {key_of(row) for row in fellows}
    now = all_bills(known, billing.month, billing.cutoff, lambda subject, *ids: (subject, ids[2]) in wanted, keep)
    return {_ids(row) for row in fellows if row["purchases_eur"] != now.get(key_of(row), {}).get("purchases_eur", 0)}


def _place(bill):
    return bill["subject"], bill["metering_point_id"]


def _ids(bill):
    return *_place(bill), bill["contract_id"]


def spans(bill, day):
    return bool(bill["days"]) and bill["first_day"] <= day <= bill["last_day"]


def share_a_day(one, other):
    return _place(one) == _place(other) and any(
        spans(one, day) and spans(other, day) for day in (one["first_day"], other["first_day"])
    )


def seen_by(bill, day):
    """Also for a day in its span that it did not bill, on which its point was of another kind."""
    return bill["days"].get(day) or as_billed(bill["made_by"], *_place(bill), day)


def as_billed(billing, part, point_id, day):
    limit = min(billing.cutoff, years_limit(day, 3))
    return Seen(
        billing.known, billed_as_of(billing.known, point_id, day, billing.cutoff) if part == "energy" else limit
    )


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


def _is_drawn_in(billing, subject, point_id, contract_id):
    return bool({(subject, point_id, None), (subject, point_id, contract_id)} & billing.drawn_in)


def reaches(billing, subject, party, point_id, contract_id):
    return takes_in(billing, party, point_id, contract_id) or _is_drawn_in(billing, subject, point_id, contract_id)


def covers(billing, bill):
    if bill["month"] != billing.month or key_of(bill) in billing.left_out:
        return False
    within_limits = reaches(billing, bill["subject"], sender_of(bill), bill["metering_point_id"], bill["contract_id"])
    return within_limits or key_of(bill) in billing.made


def overlap(later, earlier):
    pairs = (later, earlier), (earlier, later)
    return any(covers(a, bill) for a, b in pairs for bill in (*b.made.values(), *b.cancelled)) or any(
        share_a_day(new, old) for new in later.made.values() for old in (*earlier.made.values(), *earlier.cancelled)
    )


def bills_in_force(billings):
    bills = []
    for billing in billings:
        bills = [row for row in bills if not covers(billing, row)]
        bills += [{"run": billing.name} | row for row in billing.made.values()]
    return bills


def _contract_ids(known):
    contracts = {row.contract_id for name in ("contracts", "network_contracts") for row in known.rows[name]}
    return contracts | known.named("portfolio_id")


def terms_of(bill):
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
