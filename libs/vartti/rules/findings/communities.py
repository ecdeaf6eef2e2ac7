"""Communities' errors and warnings, by the newest master data."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from vartti.common.errors import some_of
from vartti.market.calendar import AS_SETTLED, END_OF_TIME, Day, day_at, day_text
from vartti.market.parameters import Parameters
from vartti.rules.arrays.records import Records
from vartti.rules.findings.finding import Finding, findings_table
from vartti.rules.history.communities import arrangement
from vartti.rules.history.master import NOTHING, Master
from vartti.rules.history.periods import Registered, Timeline
from vartti.rules.history.sites import Site, sites_by_point
from vartti.rules.history.spans import held, pieces


@dataclass(frozen=True)
class CommunityFindingsKernel:
    parameters: Parameters
    load_numbers: Mapping[int, int]

    def __call__(self, records: Records) -> pa.Table:
        master = Master(records.table, self.load_numbers)
        sites = dict.fromkeys(site for site in sites_by_point(master).values() if site.members)
        found = [finding for site in sites for finding in self._faults(master, site)]
        # A community without any member belongs to no site, and has no plant either.
        with_members = {community_id for community_id, _ in master.memberships}
        for community_id in master.communities.keys() - with_members:
            found += self._faults(master, Site([], {community_id: []}, [], []))
        return findings_table([*found, *self._short_notices(master)])

    def _faults(self, master: Master, site: Site) -> Iterator[Finding]:
        communities = [master.communities.get(community_id, NOTHING) for community_id in site.members]
        others: list[Timeline[Any]] = [master.points.get(point_id, NOTHING) for point_id in site.points]
        others += [
            master.memberships[key, point_id] for key, point_ids in site.members.items() for point_id in point_ids
        ]
        existing, changing = (
            [span for timeline in timelines for span, _ in held(timeline.as_of(END_OF_TIME))]
            for timelines in (communities, others)
        )
        limit_kva, ruled_from = self.parameters.community_limit_kva, self._first_ruled_day()
        existing = [(max(first, ruled_from), last) for first, last in existing if last >= ruled_from]
        cuts = [*limit_kva.first_days, *(day for first, last in changing for day in (first, last + 1))]
        for days in pieces(existing, cuts):
            for community in arrangement(master, self.parameters, site, days[0], END_OF_TIME).communities:
                for check, fault in community.errors.items():
                    message = f"It shares nothing, since {fault}. Mend its master data."
                    yield Finding(check, "error", community.community_id, days, message)
                if community.too_big:
                    message = (
                        f"It shares nothing, since its plants add up to {community.plants_kva.normalize():f} "
                        f"kVA and must stay under {limit_kva.on(days[0])}. Check plant_kva, or take a plant out."
                    )
                    yield Finding("community_too_big", "warning", community.community_id, days, message)

    def _first_ruled_day(self) -> Day:
        """Gives the first day that has parameters, since a register may date a community from 1900."""
        used = self.parameters.community_limit_kva, self.parameters.netting_max_kva, self.parameters.netting_in_force
        return max(parameter.first_days[0] for parameter in used)

    def _short_notices(self, master: Master) -> Iterator[Finding]:
        """Finds changes that were registered with under two weeks' notice (community terms, 4)."""
        changed: list[tuple[str, str, Timeline[Any]]] = [
            (key, "its terms", timeline) for key, timeline in master.communities.items()
        ]
        changed += [(key, f"member {point_id}", timeline) for (key, point_id), timeline in master.memberships.items()]
        notice_days = self.parameters.community_notice_days
        short_notices: dict[tuple[str, Day, Day], dict[str, None]] = defaultdict(dict)
        for community_id, subject, timeline in sorted(changed, key=lambda change: change[:2]):
            for row, takes_effect in _changes(timeline):
                if row.registered_at != AS_SETTLED:
                    registered = day_at(row.registered_at)
                    if takes_effect - registered < notice_days.on(max(takes_effect, notice_days.first_days[0])):
                        short_notices[community_id, takes_effect, registered][subject] = None
        for (community_id, day, registered), subjects in short_notices.items():
            message = (
                f"A change to {some_of(subjects)} was registered on {day_text(registered)}, with less than "
                f"{notice_days.on(max(day, notice_days.first_days[0]))} days' notice. It applies all the same."
            )
            yield Finding("community_short_notice", "warning", community_id, (day, day), message)


def _changes(timeline: Timeline[Any]) -> Iterator[tuple[Registered, Day]]:
    """Gives the rows that do not just repeat their key's previous one, each with the first day that it changes."""
    newest: dict[Hashable, Registered] = {}
    for row in timeline.rows:
        old, newest[row.key] = newest.get(row.key), row
        if old is None or old.cancelled:
            if not row.cancelled:
                yield row, row.first_day
        elif replace(old, registered_at=row.registered_at, attempt=row.attempt, last_day=row.last_day) != row:
            yield row, row.first_day
        elif old.last_day != row.last_day:
            yield row, min(day for day in (old.last_day, row.last_day) if day is not None) + 1
