"""Section 2: what a set of loads said, as of any time."""

from collections import defaultdict
from fractions import Fraction

from tests.model.clock import DAWN, DOOM, day_of, quarters_of_hour
from tests.model.files import Refused
from tests.model.money import rounded

MILLIONTH = Fraction(1, 10**6)


def precedence(row):
    return row.registered_at or DAWN, row.load, row.resolution == "PT15M"


def current(rows, as_of=DOOM):
    """Each key's newest row, unless that is cancelled."""
    known = [row for row in rows if (row.registered_at or DAWN) < as_of]
    newest = {row.key(): row for row in sorted(known, key=precedence)}
    return [row for row in newest.values() if not row.cancelled]


def last_begun(periods, day):
    begun = [period for period in periods if period.first_day <= day]
    return max(begun, key=lambda period: (period.first_day, precedence(period)), default=None)


def covering(periods, day):
    period = last_begun(periods, day)
    return period if period and day <= (period.last_day or day) else None


def starts_of(row):
    return [row.start] if row.resolution == "PT15M" else quarters_of_hour(row.start)


def values_of(row):
    """A measurement as (kWh, quality) by quarter."""
    quality = row.quality or ("missing" if row.kwh is None else "ok")
    starts = starts_of(row)
    each, left_over = divmod(0 if quality == "missing" else row.kwh / MILLIONTH, len(starts))
    return {start: ((each + (n < left_over)) * MILLIONTH, quality) for n, start in enumerate(starts)}


class Known:
    def __init__(self, loads):
        self.loads = list(loads)
        self.rows = defaultdict(list)
        self.measured = defaultdict(list)
        for row in sorted((row for load in self.loads for row in load.rows), key=precedence):
            self.rows[row.dataset].append(row)
            if row.dataset == "measurements":
                self.measured[row.metering_point_id, day_of(row.start)].append(row)
        self.prices = {start: row.eur_per_mwh for row in self.rows["prices"] for start in starts_of(row)}
        self.remembered = {}
        """Answers that take long to work out. The loads never change, so neither do they."""

    def where(self, dataset, **wanted):
        """Every row ever loaded with these values."""
        question = (dataset, *wanted.items())
        if question not in self.remembered:
            self.remembered[question] = [
                row for row in self.rows[dataset] if all(getattr(row, name) == wanted[name] for name in wanted)
            ]
        return self.remembered[question]

    def on(self, dataset, day, as_of=DOOM, **entity):
        """The entity's period that the day belongs to."""
        return covering(current(self.where(dataset, **entity), as_of), day)

    def point(self, point_id, day, as_of):
        return self.on("metering_points", day, as_of, metering_point_id=point_id)

    def contract(self, point_id, day, as_of):
        return self.on("contracts", day, as_of, metering_point_id=point_id)

    def readings(self, point_id, day, as_of):
        values = {}
        for row in self.measured.get((point_id, day), ()):
            if row.registered_at < as_of:
                values |= values_of(row)
        return values

    def named(self, *columns):
        rows = [row for dataset in self.rows.values() for row in dataset]
        return {getattr(row, column) for row in rows for column in columns} - {None}

    def spot_eur_kwh(self, start, by_hour=False):
        starts = quarters_of_hour(start) if by_hour else [start]
        if any(start not in self.prices for start in starts):
            raise Refused(f"no price on {day_of(start)}")
        return rounded(sum(self.prices[start] for start in starts) / len(starts)) / 1000

    def dso(self, area, day):
        """Who holds the area that day, or held it last."""
        holder = last_begun(current(self.where("grid_areas", grid_area_id=area)), day)
        return holder and holder.dso_id

    def successor(self, party, day):
        for row in current(self.where("successions", party_id=party)):
            if row.first_day <= day:
                return self.successor(row.successor_id, day)
        return party

    def with_predecessors(self, parties, day):
        rows = [row for row in current(self.rows["successions"]) if row.first_day <= day]
        more = set(parties) | {row.party_id for row in rows if row.successor_id in parties}
        return more if more == set(parties) else self.with_predecessors(more, day)

    def biller(self, key, day):
        return self.successor(key.supplier_id, day) if key.supplier_id else self.dso(key.grid_area_id, day)

    def waivers(self, point_id, customer_id, day, billers, today):
        """Those that cover a customer's day at a point, for one of the billers or for any."""
        return [
            row
            for row in current(self.where("waivers", metering_point_id=point_id))
            if row.first_day <= day <= row.last_day
            and self.successor(row.customer_id, today) == self.successor(customer_id, today)
            and (not row.biller_id or {row.biller_id, self.successor(row.biller_id, today)} & billers)
        ]

    def is_held(self, point_id, day):
        holds = current(self.where("holds", metering_point_id=point_id))
        return any(hold.first_day <= day <= (hold.last_day or day) for hold in holds)

    def brp(self, supplier, area, day):
        responsible = self.on("balance_responsibility", day, supplier_id=supplier, grid_area_id=area)
        return responsible and responsible.brp_id
