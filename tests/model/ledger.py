"""Settlements and corrections both post what is due now, minus what was posted before."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from tests.model.series import minus


@dataclass
class Entry:
    kwh: Counter = field(default_factory=Counter)
    """By quarter."""
    eur: Counter = field(default_factory=Counter)
    """By VAT rate."""

    def add(self, kwh, eur):
        self.kwh.update(kwh)
        self.eur.update(eur)


def posted_by(runs):
    posted = defaultdict(Entry)
    for run in runs:
        for key, entry in run.entries.items():
            posted[key].add(entry.kwh, entry.eur)
    return posted


def still_to_post(due, posted):
    entries = {}
    for key in due.keys() | posted.keys():
        now, before = due.get(key, Entry()), posted.get(key, Entry())
        entry = Entry(Counter(minus(now.kwh, before.kwh)), Counter(minus(now.eur, before.eur)))
        if entry.kwh or entry.eur:
            entries[key] = entry
    return entries


def document(sender, recipient, subject, kind, row, sign=1):
    amounts = {name: sign * row[name] for name in ("net_eur", "vat_eur", "gross_eur")}
    whose = {"sender_id": sender, "recipient_id": recipient, "metering_point_id": row.get("metering_point_id")}
    return whose | {"subject": subject, "kind": kind} | amounts


def numbered(rows):
    return [row for row in rows if row["status"] != "below_minimum"]


@dataclass(eq=False)
class Run:
    kind: str
    cutoff: object
    known: object
    """The loads that it saw."""
    views: dict
    """Its rows in each."""
    entries: dict = field(default_factory=dict)
    opening: bool = False
    areas: set = field(default_factory=set)
    """Those that a settlement covers."""
    parties: set = field(default_factory=set)
    """Those that a correction covers, or that a billing is limited to."""
    predecessors: list = field(default_factory=list)
    limited_to: set = field(default_factory=set)
    """The parties that a correction was asked for."""
    points: set = field(default_factory=set)
    min_eur: object = 0
    contracts: set = field(default_factory=set)
    complete_only: bool = False
    month: str = ""
    made: dict = field(default_factory=dict)
    """The bills that a billing makes or lets stand, by subject and contract."""
    left_out: set = field(default_factory=set)
    """The subjects and contracts of those that it leaves out as not complete."""
    drawn_in: set = field(default_factory=set)
    """Subject, point and contract of the bills that it covers beyond its limits. No contract stands for all."""
    cancelled: list = field(default_factory=list)
    """The earlier bills that it replaces or removes."""
    documents: list = field(default_factory=list)
    billings: list = field(default_factory=list)
    """Those that a correction saw."""
    name: str = ""
