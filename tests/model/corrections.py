"""Section 7: a run of corrections to customers' bills. Notices and alerts are not modelled."""

from functools import partial

from tests.model.clock import day_of
from tests.model.due import Due
from tests.model.files import Refused
from tests.model.known import current
from tests.model.ledger import Run, document, numbered, posted_by, still_to_post
from tests.model.money import with_vat
from tests.model.network_bills import network_contract


def correct(known, earlier, billings, until, only_parties=(), opening=False, only_points=(), min_eur=0):
    if any(run.cutoff > until for run in earlier):
        raise Refused("--until precedes an earlier run's")
    parties = set(only_parties) or known.named("supplier_id", "dso_id")
    parties = known.with_predecessors(parties, day_of(until))
    successor = partial(known.successor, day=day_of(until))
    at_its_points = [run for run in earlier if not (only_points and run.points) or run.points & set(only_points)]
    if opening and any(parties & run.parties for run in at_its_points):
        raise Refused("an opening run for a party that an earlier run covered")

    def biller(key):
        return known.biller(key, day_of(until))

    def wanted(key):
        is_there = not only_points or key.metering_point_id in only_points
        return is_there and (not only_parties or biller(key) in only_parties)

    posted = {key: entry for key, entry in posted_by(earlier).items() if wanted(key)}
    entries = still_to_post(Due(known, billings, earlier, until).entries(wanted), posted)
    if not all(biller(key) for key in entries):
        raise Refused("an area has no DSO")
    entries = _large_enough(known, entries, biller, until, min_eur)
    rows = [] if opening else [_row(known, key, entry, biller(key), until) for key, entry in entries.items()]
    sent = [
        document(row["biller_id"], successor(row["customer_id"]), row["part"], "correction", row)
        for row in numbered(rows)
    ]
    views = {"customer_corrections": rows}
    return Run(
        "correction",
        until,
        known,
        views,
        entries,
        opening,
        parties=parties,
        billings=billings,
        documents=sent,
        limited_to=set(only_parties),
        points=set(only_points),
        min_eur=min_eur,
    )


def _large_enough(known, entries, biller, until, min_eur):
    def is_left(key):
        together = [other for other in entries if whose(other) == whose(key)]
        contracts = [*together, *(other._replace(part="network") for other in together if not other.supplier_id)]
        gross = sum(with_vat(entries[other].eur)["gross_eur"] for other in together)
        own = (other for other in contracts if other.supplier_id or other.part == "network")
        return abs(gross) < min_eur and not all(_has_ended(known, other, until) for other in own)

    def whose(key):
        return key.metering_point_id, key.customer_id, biller(key)

    return {key: entry for key, entry in entries.items() if not is_left(key)}


def _row(known, key, entry, biller, until):
    days, money = [day_of(start) for start in entry.kwh], with_vat(entry.eur)
    return {
        **key._asdict(),
        **money,
        "biller_id": biller,
        "first_day": min(days, default=None),
        "last_day": max(days, default=None),
        "delta_kwh": entry.kwh.total(),
        "status": _status(known, key, biller, money["gross_eur"], until),
    }


def _status(known, key, biller, gross, until):
    if _has_ended(known, key, until):
        for party in current(known.where("parties", party_id=biller)):
            if abs(gross) < ((party.min_credit_eur if gross < 0 else party.min_charge_eur) or 0):
                return "below_minimum"
    return "credit_note" if gross < 0 else "invoice"


def _has_ended(known, key, until):
    day, point_id = day_of(until), key.metering_point_id
    contract = network_contract(known, point_id, day) if key.part == "network" else known.contract(point_id, day, until)
    if not contract or known.successor(contract.customer_id, day) != known.successor(key.customer_id, day):
        return True
    return bool(key.supplier_id) and known.successor(key.supplier_id, day) != known.successor(contract.supplier_id, day)
