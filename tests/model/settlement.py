"""Section 4: a run, with its postings, totals and invoices."""

from collections import Counter, defaultdict
from typing import NamedTuple

from tests.model.clock import DOOM, close, day_of, month_of
from tests.model.files import Refused
from tests.model.known import current
from tests.model.ledger import Entry, Run, document, numbered, posted_by, still_to_post
from tests.model.money import rounded, vat_rate, with_vat
from tests.model.owed import owed_energy
from tests.model.series import point_days


class Key(NamedTuple):
    metering_point_id: str
    day: object
    grid_area_id: str
    supplier_id: str
    kind: str
    reason: str


def settle(known, earlier, cutoff, only_areas=(), opening=False, all_late=False):
    posted = posted_by(earlier)
    areas = known.named("grid_area_id") | {key.grid_area_id for key in posted}
    areas &= set(only_areas or areas)
    areas -= {area for run in earlier if run.cutoff > cutoff for area in run.areas}
    if not areas:
        raise Refused("no area is left that is not settled to a later cutoff")
    if opening and any(areas & run.areas for run in earlier if not run.opening):
        raise Refused("an opening run after an ordinary one")
    if not all_late and any(_stamped_at_export(known, area, cutoff) for area in areas):
        raise Refused("use --as-settled or --all-late")
    posted = {key: entry for key, entry in posted.items() if key.grid_area_id in areas}
    held = [] if opening else _held(known, cutoff, areas, posted)
    posted = {key: entry for key, entry in posted.items() if opening or not known.is_held(*key[:2])}
    entries = still_to_post(owed(known, cutoff, areas, lambda *day: opening or not known.is_held(*day)), posted)
    dsos = {key.grid_area_id: known.dso(key.grid_area_id, day_of(cutoff)) for key in entries}
    if None in dsos.values():
        raise Refused("an area has no DSO")
    views = {
        "postings": _postings(known, entries),
        "held_postings": held,
        "totals": _totals(entries, dsos),
        "invoices": [] if opening else _invoices(entries, dsos, lambda party: known.successor(party, day_of(cutoff))),
    }
    sent = [
        document(row["dso_id"], row["supplier_id"], "settlement", "correction", row)
        for row in numbered(views["invoices"])
    ]
    return Run("settlement", cutoff, known, views, entries, opening, areas, documents=sent)


def accrued(known, earlier, now):
    """What a run would post now, by month. It is refused where such a run would lack a price."""
    sums = defaultdict(Counter)
    for row in settle(known, earlier, now, all_late=True).views["postings"]:
        key = row["grid_area_id"], row["supplier_id"], month_of(row["day"])
        sums[key].update({column: row[column] for column in ("delta_kwh", "amount_eur")})
    return [
        {"dso_id": known.dso(area, day_of(now)), "grid_area_id": area, "supplier_id": supplier, "month": month, **total}
        for (area, supplier, month), total in sums.items()
    ]


def _held(known, cutoff, areas, posted):
    """Their energy alone, since a missing price does not stop them."""
    posted = {key: Entry(entry.kwh) for key, entry in posted.items() if known.is_held(*key[:2])}
    entries = still_to_post(owed(known, cutoff, areas, known.is_held, priced=False), posted)
    return [key._asdict() | {"delta_kwh": entry.kwh.total()} for key, entry in entries.items() if entry.kwh.total()]


def owed(known, cutoff, areas, wanted, priced=True):
    entries = defaultdict(Entry)
    for point_id, day in point_days(known):
        if close(day) > cutoff or not wanted(point_id, day):
            continue
        for rest, kwh in owed_energy(known, point_id, day, cutoff).items():
            key = Key(point_id, day, *rest)
            if key.grid_area_id in areas:
                eur = sum(kwh[start] * known.spot_eur_kwh(start) for start in kwh if priced)
                entries[key].add(kwh, {vat_rate("energy", day): -eur if key.kind == "production" else eur})
    return entries


def _stamped_at_export(known, area, cutoff):
    measured = {
        (point_id, day): rows
        for (point_id, day), rows in known.measured.items()
        if close(day) <= cutoff and (point := known.point(point_id, day, DOOM)) and point.grid_area_id == area
    }
    if not measured:
        return False
    first_close = close(min(day for _, day in measured))
    points = {row.metering_point_id for row in current(known.rows["metering_points"]) if row.grid_area_id == area}
    for dataset in ("metering_points", "contracts", "measurements"):
        if not any(row.metering_point_id in points and row.registered_at < first_close for row in known.rows[dataset]):
            return True
    late, on_time = defaultdict(set), set()
    for (point_id, day), rows in measured.items():
        late[month_of(day)].add(point_id)
        on_time |= {month_of(day) for row in rows if row.registered_at < close(day)}
    return any(len(late[month]) >= 100 for month in late.keys() - on_time)


def _postings(known, entries):
    return [
        key._asdict()
        | {"brp_id": known.brp(key.supplier_id, key.grid_area_id, key.day)}
        | {"delta_kwh": entry.kwh.total(), "amount_eur": entry.eur.total()}
        for key, entry in entries.items()
    ]


def _totals(entries, dsos):
    sums = defaultdict(Counter)
    for key, entry in entries.items():
        sums[key.grid_area_id, key.supplier_id].update({key.kind: entry.kwh.total(), "eur": entry.eur.total()})
    return [
        {"dso_id": dsos[area], "grid_area_id": area, "supplier_id": supplier, "amount_eur": rounded(total["eur"])}
        | {"consumption_kwh": total["consumption"], "production_kwh": total["production"]}
        for (area, supplier), total in sums.items()
    ]


def _invoices(entries, dsos, successor):
    sums = defaultdict(Counter)
    for key, entry in entries.items():
        sums[dsos[key.grid_area_id], successor(key.supplier_id)].update(entry.eur)
    invoices = [{"dso_id": dso, "supplier_id": supplier} | with_vat(eur) for (dso, supplier), eur in sums.items()]
    for invoice in invoices:
        gross = invoice["gross_eur"]
        invoice["status"] = "invoice" if gross > 30 else "credit_note" if gross < -30 else "below_minimum"
    return invoices
