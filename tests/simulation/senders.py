"""A small market whose parties send random rows of every dataset, with each other's ids among them."""

from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from itertools import count
from random import Random
from typing import NamedTuple

from tests.model.clock import close, day_of, month_of
from tests.model.files import KEYS, Row
from tests.model.ingest import Load, with_kept_values
from tests.model.known import Known, current
from tests.model.senders import PartysLoad
from vartti.market import calendar
from vartti.market.datasets import DATASETS, SENDABLE
from vartti.rules.senders import known as judged
from vartti.rules.senders.party import Party, Standing
from vartti.rules.senders.rights import judge

DSOS, SUPPLIERS = ("dso-north", "dso-south"), ("seller-a", "seller-b")
MARKET_IDS = (*DSOS, *SUPPLIERS, "merged", "brp")
AREA_OF = {"n1": "north", "n2": "north", "e1": "east", "s1": "south", "s2": "south", "moved": "north"}
CUSTOMERS = ("ann", "bob", "cid", "dan", "eve", "fay")
LONG_AGO, MOVED_ON = date(2020, 1, 1), date(2022, 6, 1)


class Sent(NamedTuple):
    """A sender's files of one night."""

    party: str
    rows: list
    """As they are written. Each has the same columns as the others of its dataset, and `line`."""
    absent: dict
    """By dataset, the columns that its file lacks."""
    forbidden: set
    """The dataset and line of each row that the rules keep out."""
    judged: PartysLoad


def first_rows(today):
    rows = [
        Row("grid_areas", grid_area_id=area, first_day=day, dso_id=f"dso-{holder}")
        for area, day, holder in (
            *(("north", LONG_AGO, "north"), ("south", LONG_AGO, "south")),
            *(("east", LONG_AGO, "south"), ("east", MOVED_ON, "north")),
        )
    ]
    points = [*((point, LONG_AGO, area) for point, area in AREA_OF.items()), ("moved", MOVED_ON, "south")]
    rows += [
        Row("metering_points", metering_point_id=point, first_day=day, grid_area_id=area, kind="consumption", fuse_a=25)
        for point, day, area in points
    ]
    suppliers = "seller-a", "seller-b", "merged", "seller-a", "seller-b", "seller-b"
    for (point, area), customer, supplier in zip(AREA_OF.items(), CUSTOMERS, suppliers, strict=True):
        last_day = {"s1": today - timedelta(20), "s2": today - timedelta(300)}.get(point)
        both = {"metering_point_id": point, "customer_id": customer, "first_day": LONG_AGO, "last_day": last_day}
        rows.append(Row("contracts", contract_id=f"{point}-1", supplier_id=supplier, product_id="shared", **both))
        rows.append(
            Row(
                "network_contracts",
                contract_id=f"{point}-1",
                product_id=f"tariff-{area.replace('east', 'north')}",
                **both,
            )
        )
    rows += [
        Row("parties", party_id=party, name=party, iban="FI2112345600000785")
        for party in (*MARKET_IDS[1:], *CUSTOMERS[:5])
    ]
    for side, point in (("north", "n1"), ("south", "s1")):
        tariff = {"dso_id": f"dso-{side}", "basic_eur": Fraction(1), "peak_c_kwh": Fraction(1)}
        rows.append(Row("network_products", product_id=f"tariff-{side}", first_day=LONG_AGO, **tariff))
        rows.append(Row("communities", community_id=side, first_day=LONG_AGO, model="SMA", surplus_point_id=point))
        rows.append(Row("community_members", community_id=side, metering_point_id=point, first_day=LONG_AGO))
    for product, owner in (("shared", None), ("of-a", "seller-a"), ("of-b", "seller-b"), ("of-merged", "merged")):
        terms = {"kind": "fixed", "price_c_kwh": Fraction(8), "supplier_id": owner}
        rows.append(Row("sales_products", product_id=product, first_day=LONG_AGO, **terms))
    for portfolio, contract in (("a", "n1-1"), ("b", "n2-1")):
        rows.append(Row("portfolio_members", portfolio_id=portfolio, contract_id=contract, first_day=LONG_AGO))
        rows.append(Row("purchases", purchase_id=portfolio, portfolio_id=portfolio, **_PURCHASE))
    rows.append(Row("successions", party_id="merged", successor_id="seller-a", first_day=MOVED_ON))
    rows.append(
        Row("balance_responsibility", supplier_id="seller-a", grid_area_id="north", first_day=LONG_AGO, brp_id="brp")
    )
    early = datetime(2019, 1, 1, tzinfo=UTC)
    return [
        row.but(load=1, registered_at=early if "registered_at" in DATASETS[row.dataset].names else None) for row in rows
    ]


_PURCHASE = {"first_day": LONG_AGO, "last_day": MOVED_ON, "kw": Fraction(1), "price_c_kwh": Fraction(5)}
_PURCHASE["purchased_at"] = datetime(2019, 1, 1, tzinfo=UTC)


class Market:
    """Each night, every party sends a few rows of each dataset. The product's rules say which go into the model."""

    def __init__(self, seed):
        self.random, self.now, self._numbers = Random(seed), datetime.now(UTC), count(100)
        self.today = day_of(self.now)
        self.known = Known([Load(1, None, [], first_rows(self.today))])

    def night(self, rows_a_dataset):
        self.now += timedelta(seconds=1)
        return [self._send(party, rows_a_dataset) for party in sorted((*DSOS, *SUPPLIERS))]

    def _send(self, party, rows_a_dataset):
        number, rows, absent = len(self.known.loads) + 1, [], {}
        rights = PartysLoad(party, self.known, Load(number, None, [], []), self.now)
        for dataset in SENDABLE:
            absent[dataset] = [name for name in _MAY_LACK.get(dataset, ()) if self.random.random() < 0.4]
            drawn = (self._row(dataset, party) for _ in range(rows_a_dataset if dataset in rights.datasets else 1))
            unique = {row.key(): row.but(**dict.fromkeys(absent[dataset])) for row in drawn}.values()
            whole = ((row, with_kept_values(self.known.rows[dataset], row, absent[dataset])) for row in unique)
            valid = [row for row, kept in whole if not kept.last_day or kept.first_day <= kept.last_day]
            rows += [row.but(line=line) for line, row in enumerate(valid, start=2)]
        stamped = [
            row.but(load=number, registered_at=self.now if "registered_at" in DATASETS[row.dataset].names else None)
            for row in rows
        ]
        passed = self._passed(party, rights, stamped, absent)
        loaded = [
            with_kept_values(self.known.rows[row.dataset], row, absent[row.dataset]).but(
                sent_by=party, line=None, **more
            )
            for row in stamped
            if (more := passed.get((row.dataset, row.line))) is not None
        ]
        load = PartysLoad(party, self.known, Load(number, None, [], loaded), self.now)
        self.known = load.after
        return Sent(party, rows, absent, {(row.dataset, row.line) for row in rows} - passed.keys(), load)

    def _passed(self, party_id, rights, rows, absent):
        """Gives what the inbox adds to each row that passes. The rules see the whole lake, but no values."""
        roles = party_id in DSOS, party_id in SUPPLIERS
        party = Party(party_id, frozenset(rights.own), frozenset(rights.areas), *roles, frozenset(MARKET_IDS))
        stored = (_plain(row) for name, own in self.known.rows.items() if name != "measurements" for row in own)
        closed = max(day for back in range(30) if close(day := self.today - timedelta(back)) <= self.now)
        standing = Standing(party, judged.Known(stored), *map(calendar.from_date, (self.today, closed)))
        records = [row for row in rows if row.dataset in party.datasets - {"measurements"}]
        verdicts = judge(standing, [_plain(row) | {"absent": " ".join(absent[row.dataset])} for row in records])
        passed = {
            (row["dataset"], row["line"]): {"supplier_id": row["supplier_id"]}
            if row["dataset"] == "sales_products"
            else {}
            for row, reason in verdicts
            if not reason
        }
        return passed | {(row.dataset, row.line): {} for row in rows if row.start and self._may_measure(rights, row)}

    def _may_measure(self, rights, row):
        """A point is in its first area before it begins, and stays in each until the next."""
        stored = self.known.where("metering_points", metering_point_id=row.metering_point_id)
        periods = current(stored) or current([one for one in stored if not one.cancelled])
        periods.sort(key=lambda period: period.first_day)
        begun = [period for period in periods if period.first_day <= day_of(row.start)][-1:] or periods[:1]
        return row.dataset == "measurements" and rights.areas and all(one.grid_area_id in rights.areas for one in begun)

    def _row(self, dataset, party):
        """A stored row with a cell or two changed, or else a new one."""
        choice, stored = self.random.choice, current(self.known.rows[dataset])
        cells = self._cells(dataset, party)
        # A file of one row could otherwise come out as a copy of a loaded one, and be skipped.
        if stored and dataset not in ("measurements", "balance_responsibility") and self.random.random() < 0.6:
            fixed = {*KEYS[dataset], "metering_point_id", "contract_id", "portfolio_id"}
            changed = self.random.sample(free := sorted(cells.keys() - fixed), min(len(free), choice([1, 2])))
            old = choice(stored)
            cells = {name: cells[name] if name in changed else getattr(old, name) for name in cells}
            if dataset == "network_products" and "dso_id" in changed:
                cells["dso_id"] = choice(DSOS)
            if dataset == "sales_products" and "supplier_id" in changed:
                cells["supplier_id"] = "seller-b"
        cancels = "cancelled" in DATASETS[dataset].names and self.random.random() < 0.15
        if dataset.endswith("products"):  # even a cancellation would take a new id, and that is no matter of rights
            cancels = cancels and any(old.product_id == cells["product_id"] for old in stored)
        return Row(dataset, **cells, cancelled=cancels or None)

    def _cells(self, dataset, party):
        choice, today, number = self.random.choice, self.today, Fraction(next(self._numbers))
        points, areas, suppliers = [*AREA_OF, "new1", "new2"], ("north", "south", "east"), (*SUPPLIERS, "merged", party)
        point, customer = choice(points), choice([*CUSTOMERS, "gus"])
        contract = f"{point}-{choice([1, 1, 2])}"
        days = {
            "first_day": choice([LONG_AGO, LONG_AGO, MOVED_ON, today - timedelta(3), today + timedelta(20)]),
            "last_day": choice([None, None, None, date(2021, 12, 31), today - timedelta(5), today + timedelta(30)]),
        }
        at_point = {"metering_point_id": point, **days}
        hour = {"start": datetime(choice([2019, 2021, 2024]), 5, 1, 9, tzinfo=UTC), "resolution": "PT1H"}
        products, tariffs = ("shared", "of-a", "of-b", "of-merged", "new"), ("tariff-north", "tariff-south")
        community, portfolio = choice(["north", "south", "new"]), choice(["a", "b", "new"])
        paired = choice([None, None, choice([other for other in points if other != point])])
        return {
            "measurements": {"metering_point_id": point, **hour, "kwh": number},
            "metering_points": at_point
            | {"grid_area_id": choice(areas), "kind": "consumption", "fuse_a": int(number), "paired_point_id": paired},
            "contracts": at_point
            | {
                "contract_id": contract,
                "supplier_id": choice(suppliers),
                "customer_id": customer,
                "product_id": choice(products),
            },
            "balance_suppliers": at_point | {"supplier_id": choice(SUPPLIERS)},
            "communities": days
            | {"community_id": community, "model": choice(["SMA", "SMB"]), "surplus_point_id": point},
            "community_members": at_point | {"community_id": community, "share_pct": number % 100},
            "prices": hour | {"eur_per_mwh": number},
            "grid_areas": days | {"grid_area_id": choice(areas), "dso_id": party},
            "balance_responsibility": days | {"supplier_id": party, "grid_area_id": choice(areas), "brp_id": party},
            "parties": {
                "party_id": choice([customer, customer, choice(MARKET_IDS)]),
                "name": f"name {number}",
                "iban": f"FI{number}",
                "email": choice([None, f"{number}@example.com"]),
            },
            "sales_products": days
            | {
                "product_id": choice(products),
                "kind": "fixed",
                "price_c_kwh": number,
                "margin_c_kwh": number,
                "supplier_id": None,
            },
            "purchases": _PURCHASE
            | {"purchase_id": choice("abcd"), "kw": number, "contract_id": None, "portfolio_id": None}
            | choice([{"contract_id": contract}, {"portfolio_id": portfolio}]),
            "portfolio_members": days | {"portfolio_id": portfolio, "contract_id": contract},
            "forecasts": {
                "metering_point_id": point,
                "month": month_of(choice([MOVED_ON, today + timedelta(40)])),
                "kwh": number,
            },
            "network_products": days
            | {
                "product_id": choice([*tariffs, f"new-{party}"]),
                "dso_id": party,
                "basic_eur": number,
                "peak_c_kwh": number,
            },
            "network_contracts": at_point
            | {"contract_id": contract, "customer_id": customer, "product_id": choice(tariffs)},
            "customer_prices": at_point | {"price_c_kwh": number},
        }[dataset]


_MAY_LACK = {
    "metering_points": ("last_day", "fuse_a", "paired_point_id"),
    "contracts": ("last_day", "product_id"),
    "parties": ("iban", "email"),
    "sales_products": ("last_day", "margin_c_kwh", "supplier_id"),
    "network_contracts": ("last_day",),
    "community_members": ("last_day", "share_pct"),
}


def _plain(row):
    """A model's row as the rules take it."""

    def cell(value):
        if isinstance(value, datetime):
            return calendar.from_datetime(value)
        return calendar.from_date(value) if isinstance(value, date) else value

    return {"cancelled": False} | {name: cell(value) for name, value in vars(row).items()}
