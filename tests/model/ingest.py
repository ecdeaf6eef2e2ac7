"""What a load takes in, what it skips, and when it is refused."""

from collections import defaultdict
from dataclasses import dataclass

from tests.model.clock import DAWN, DOOM, close, day_of
from tests.model.files import KEYS, VERSIONED, Refused, read
from tests.model.known import current, starts_of

OWNERS = {
    "contracts": ("contract_id", "metering_point_id"),
    "network_contracts": ("contract_id", "metering_point_id"),
    "network_products": ("product_id", "dso_id"),
    "sales_products": ("product_id", "supplier_id"),
}


@dataclass(eq=False)
class Load:
    number: int
    name: str | None
    texts: list
    rows: list


def make_load(known, posted, paths, number, now, options):
    """None if every file is skipped."""
    files = [(path.read_text(), read(path)) for path in paths]
    files = [(text, rows) for text, rows in files if rows and (options.again or not _is_loaded(known, text, rows))]
    if not files:
        return None
    if options.name and any(load.name == options.name for load in known.loads):
        raise Refused(f"the name {options.name} is taken")
    rows = [
        _whole(known, text, _registered(row, now, options)).but(load=number) for text, rows in files for row in rows
    ]
    bad = _bad_rows(known, rows, now)
    if len(bad) * 100 > len(rows) * 5:
        raise Refused(f"too many bad rows, such as {bad[0]}")
    rows = [row for row in rows if row not in bad]
    if options.as_settled and any(_touches(row, key) for row in rows if row.dataset in VERSIONED for key in posted):
        raise Refused("these points and days have postings")
    prices = sorted((row for row in rows if row.dataset == "prices"), key=lambda row: row.resolution == "PT15M")
    prices = {start: row.eur_per_mwh for row in prices for start in starts_of(row)}
    if not options.replace and any(known.prices.get(start, price) != price for start, price in prices.items()):
        raise Refused("a price differs: use --replace")
    return Load(number, options.name, [text for text, _ in files], rows)


def with_kept_values(stored, row, absent):
    """Gives the absent columns what the key had when the row was registered."""
    known_then = [
        old for old in stored if old.key() == row.key() and (old.registered_at or DAWN) <= (row.registered_at or DOOM)
    ]
    return row.but(**{name: getattr(old, name) for old in current(known_then) for name in absent})


def _whole(known, text, row):
    if row.dataset in ("measurements", "prices") or row.cancelled:
        return row
    stored = known.where(row.dataset, **{KEYS[row.dataset][0]: row.key()[0]})
    absent = {name for old in stored for name in old.content()} - {"cancelled", *text.partition("\n")[0].split(",")}
    return with_kept_values(stored, row, absent)


def _is_loaded(known, text, rows):
    dataset = rows[0].dataset
    if dataset in VERSIONED or dataset == "prices":
        return any(text in load.texts for load in known.loads)
    stored = {row.key(): row.content() for row in current(known.rows[dataset])}
    return all(stored.get(row.key()) == (None if row.cancelled else _whole(known, text, row).content()) for row in rows)


def _registered(row, now, options):
    if row.dataset not in VERSIONED:
        return row
    if options.as_settled:
        return row.but(registered_at=DAWN)
    if not (row.registered_at or options.registered_at) and close(row.first_day or day_of(row.start)) <= now:
        raise Refused("closed days need --registered-at or --as-settled")
    return row.but(registered_at=row.registered_at or options.registered_at or now)


def _bad_rows(known, rows, now):
    twins = defaultdict(list)
    for row in rows:
        twins[row.dataset, row.key(), row.registered_at].append(row)
    return [
        row
        for row in rows
        if (row.registered_at or now) > now
        or any(twin.content() != row.content() for twin in twins[row.dataset, row.key(), row.registered_at])
        or _has_another_owner(known, row)
    ]


def _has_another_owner(known, row):
    if row.dataset not in OWNERS:
        return False
    id_column, owner = OWNERS[row.dataset]
    stored = known.where(row.dataset, **{id_column: getattr(row, id_column)})
    return len({getattr(one, owner) for one in (row, *stored)} - {None}) > 1


def _touches(row, posting):
    """A period reaches past its last day, since it ends the one before it for good."""
    reached = day_of(row.start) == posting.day if row.start else row.first_day <= posting.day
    return reached and posting.metering_point_id == (row.metering_point_id or row.surplus_point_id)
