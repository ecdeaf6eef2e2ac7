"""Finds what was known of a point's day at a time, and which versions had come."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from vartti.explain.evidence import Evidence
from vartti.explain.facts import CommunityShare, ContractPeriod, Known, Version
from vartti.market.calendar import AS_SETTLED, OPEN_END, Day, Instant, to_date, to_datetime
from vartti.market.money import to_decimal, to_kwh
from vartti.market.quality import ABSENT, MISSING, QUALITY_NAMES
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.arrays.packed import items
from vartti.rules.history.communities import Community
from vartti.rules.history.master import NOTHING, Contract, Master, counting
from vartti.rules.history.precedence import VALUE_PRECEDENCE, lexsort_keys
from vartti.rules.history.series import History, SiteDay
from vartti.rules.history.sharing import Shares
from vartti.rules.settlement.owed import Verdict, kept_by_the_erring, placement


def contract_periods(master: Master, point_id: str, at: Instant) -> tuple[ContractPeriod, ...]:
    periods = master.contracts.get(point_id, NOTHING).as_of(at)
    return tuple(
        ContractPeriod(
            *(row.contract_id, row.supplier_id, row.customer_id, to_date(row.first_day)),
            last_day=None if (end := periods.end(position)) == OPEN_END else to_date(end),
            registered_at=_registration(row.registered_at),
        )
        for position, row in enumerate(periods.rows)
    )


def state_at(history: History, point_id: str, day: Day, at: Instant, undone: Contract | None = None) -> Known:
    master, query = history.master, [(point_id, day, at)]
    point, placed = master.point(point_id, day, at), placement(master, point_id, day, at, undone)
    position = master.contracts.get(point_id, NOTHING).as_of(at).position(day)
    netted_with: list[str] = []
    shares: list[CommunityShare] = []
    if site := history.sites.get(point_id):
        arranged = history.arrangement(site, day, at)
        meters = [meter for meter, plants in arranged.nettings.items() if point_id in plants]
        netted_with = arranged.nettings.get(point_id, meters)
        (derived,) = history.derive([SiteDay(site, day, at)])
        given = {shared.community.community_id: shared for shared in derived.shares}
        for community in arranged.communities:
            shares += _shares(community, given.get(community.community_id), point_id)
    return Known(
        kind=point.kind if point else None,
        grid_area_id=point.grid_area_id if point else None,
        contract=None if position is None else contract_periods(master, point_id, at)[position],
        balance_supplier_id=placed.supplier_id if placed else None,
        netted_with=tuple(netted_with),
        shares=tuple(shares),
        meter_kwh=to_kwh(int(history.readings.as_of(query).micro_kwh.sum())),
        series_kwh=to_kwh(int(history.series(query).micro_kwh.sum())),
        undone_contract_id=undone.contract_id if undone and kept_by_the_erring(master, *query[0], undone) else None,
    )


def versions_by_day(evidence: Evidence, verdicts: dict[Day, Verdict]) -> dict[Day, list[Version]]:
    """Lists each day's versions in order of registration. Other points' are included only if not on time."""
    loads, loaded_by_then = evidence.journal.all_loads, evidence.seen.journal.all_loads.numbers

    def fate(attempt: int, day: Day, registered_at: Instant) -> str:
        if attempt not in evidence.seen.load_numbers:
            return "voided" if attempt in loaded_by_then else "loaded_later"
        if registered_at >= evidence.cutoff:
            return "after_cutoff"
        if registered_at < evidence.parameters.close(day):
            return "on_time"
        if registered_at < verdicts[day].paid_until:
            return "late"
        return "too_late" if verdicts[day].unpaid_rule.endswith("_limit") else "unpaid"

    versions, load_numbers = counting(evidence.versions, loads.numbers)
    found = defaultdict(list)
    for row in plain_rows(versions.take(np.lexsort(lexsort_keys(VALUE_PRECEDENCE, versions, load_numbers)))):
        its_fate = fate(row["attempt"], row["day"], row["registered_at"])
        if row["metering_point_id"] != evidence.point_id and its_fate == "on_time":
            continue
        digits = [int(digit) for digit in row["qualities"]]
        micro_kwh = sum(value for value, digit in zip(items(row["micro_kwh"]), digits, strict=True) if digit > MISSING)
        load = loads.numbers[row["attempt"]]
        found[row["day"]].append(
            Version(
                *(row["metering_point_id"], _registration(row["registered_at"]), load, evidence.load_names[load]),
                resolution="PT1H" if row["resolution_min"] == 60 else "PT15M",
                quarters=len(digits) - digits.count(ABSENT),
                quality=QUALITY_NAMES[min(filter(None, digits), default=ABSENT)],
                kwh=to_kwh(micro_kwh),
                fate=its_fate,
            )
        )
    return found


def _shares(community: Community, given: Shares | None, point_id: str) -> Iterator[CommunityShare]:
    reasons = [*community.errors.values(), *([f"its plants have {community.plants_kva} kVA"] * community.too_big)]
    terms = community.community_id, community.model
    inactive_because = "; ".join(reasons) or None
    pool_kwh = to_kwh(int(given.pool.sum())) if given else None
    if point_id in community.plants:
        yield CommunityShare(*terms, None, inactive_because, pool_kwh, None, None, None)
    for row, member in enumerate(community.members):
        if member.point_id == point_id:
            share = to_kwh(int(given.share[row].sum())) if given else None
            used = to_kwh(int(given.used[row].sum())) if given else None
            share_pct = to_decimal(member.share, 2)
            yield CommunityShare(*terms, share_pct, inactive_because, pool_kwh, share, used, member.rest_goes_to)


def _registration(at: Instant) -> datetime | None:
    return None if at == AS_SETTLED else to_datetime(at)
