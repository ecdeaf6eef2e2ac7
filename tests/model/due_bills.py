"""Section 5: the bills that are due."""

from tests.model.billing import all_bills, bills_in_force, key_of, reaches, seen_by, sender_of, spans, terms_of, waived
from tests.model.clock import day_of, days_of, years_limit
from tests.model.energy_bills import days_of_contract
from tests.model.known import current


def due_bills(known, billings, now):
    months = {run.month for run in billings if now < years_limit(days_of(run.month)[-1], 3)}
    return [
        {"month": month, "subject": subject, "metering_point_id": point_id, "contract_id": contract_id}
        | {"sender_id": sender and known.successor(sender, day_of(now)), "reason": reason}
        for month in months
        for (subject, sender, point_id, contract_id), reason in _due_in(known, billings, month, now)
    ]


def _due_in(known, billings, month, now):
    own = [run for run in billings if run.month == month]
    in_force = {_whose(row): row for row in bills_in_force(own)}

    def as_billed(part, contract, sender, days):
        for bill in (row for row in in_force.values() if key_of(row) == (part, contract.contract_id)):
            days = days | {day: seen_by(bill, day) for day in days if spans(bill, day)}
        return waived(known, own, now, part, contract, sender, days)

    made = {_whose(row): row for row in all_bills(known, month, now, lambda *_: True, as_billed).values()}
    lost = set(_without_product(known, billings, month, now))
    for whose, old in in_force.items():
        left_out = any(key_of(old) in run.left_out for run in own[own.index(old["made_by"]) :])
        if whose not in made or terms_of(made[whose]) != terms_of(old) or left_out:
            yield whose, "no_product" if whose in lost else "changed"
    for whose in (made.keys() | lost) - in_force.keys():
        if any(reaches(run, *whose) for run in own):
            yield whose, "no_product" if whose in lost else "missing"


def _without_product(known, billings, month, now):
    billed = {name for run in billings for subject, name in run.made if subject != "network"}
    for contract in current(known.rows["contracts"], now):
        for subject, kind in (("energy", "consumption"), ("production", "production")):
            if (
                not contract.product_id
                and contract.contract_id in billed
                and days_of_contract(known, contract, month, now, kind)
            ):
                yield subject, contract.supplier_id, contract.metering_point_id, contract.contract_id


def _whose(bill):
    return bill["subject"], sender_of(bill), bill["metering_point_id"], bill["contract_id"]
