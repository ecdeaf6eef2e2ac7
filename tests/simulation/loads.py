"""A seed's market, cut into folders of CSV files."""

import csv
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from random import Random

from tests.model.files import KEYS
from tests.simulation.market import Market
from tests.simulation.reference import all_prices, decisions, first_reference, prices, reference_change
from tests.simulation.times import Times
from vartti.market.datasets import DATASETS

CHANGES = {"many-1": 20, "many-2": 20, "few-1": 3, "few-2": 3, "few-3": 1}
"""Changes for each dozen points. Only where they are few does a run that overlooks one get no second chance."""

DECIDED = ("merged", "merged-on", "held", "lifted")


def write_market(seed, folder, size=1):
    """Writes the folders `first`, `prices`, `repriced`, `settled`, CHANGES and DECIDED. A size is a dozen points."""
    random = Random(seed)
    times = Times(random)
    market = Market(random, times, size, folder)
    loads = {"first": market.rows + first_reference(market), "prices": all_prices(random, times)}
    loads["repriced"] = prices(random, random.sample(times.days, 2), random.sample(times.days, 2))[::3]
    for name, count in CHANGES.items():
        loads[name] = [row for _ in range(count * size) for row in market.change()]
        loads[name] += [row for _ in range(random.choice([0, 4])) for row in reference_change(market)]
    settled = market.measurements(random.choice(list(market.kinds)), random.choice(times.days), None)
    loads["settled"] = settled + [row.but(registered_at=None) for row in market.change()]
    loads |= decisions(market)
    for name, rows in loads.items():
        write_load(folder / name, rows)
    return market


def write_load(folder, rows):
    folder.mkdir(parents=True)
    rows = _without_ties(rows)
    for dataset in {row.dataset for row in rows}:
        write_dataset(folder / f"{dataset}.csv", [row for row in rows if row.dataset == dataset])


def write_dataset(path, rows, absent=()):
    """Writes every column but the absent ones, and registered_at if the rows have it."""
    absent = {*absent, *["registered_at"] * (not any(row.registered_at for row in rows))}
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, sorted(set(DATASETS[path.stem].names) - absent), extrasaction="ignore")
        writer.writeheader()
        writer.writerows({name: _text(value) for name, value in vars(row).items()} for row in rows)


def _without_ties(rows):
    """The rules do not say which of two rows wins if they share a load, a registration and a key or a first day."""
    rows = {(row.dataset, row.registered_at, row.key()): row for row in rows}.values()
    period = KEYS | dict.fromkeys(("contracts", "network_contracts"), ("metering_point_id", "first_day"))
    return list({(r.dataset, r.registered_at, *(getattr(r, c) for c in period[r.dataset])): r for r in rows}.values())


def _text(value):
    if isinstance(value, Fraction):
        return f"{Decimal(value.numerator) / value.denominator:f}"
    if isinstance(value, datetime):
        return stamp(value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def stamp(instant):
    return f"{instant:%Y-%m-%dT%H:%M:%SZ}"
