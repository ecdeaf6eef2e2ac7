from vartti.lake.entries import Entry
from vartti.lake.journal import Journal

NIGHT = {"last_closed_day": 0, "balanced": [], "removed": [], "compacted": []}


def journal_of(*story):
    return Journal(Entry(number, kind, 0, "", 2, at, None, own) for number, (kind, at, own) in enumerate(story, 1))


def load(number, *partitions):
    return "load", 100 + number, {"load": number, "partitions": [list(partition) for partition in partitions]}


def test_what_loads_hold_is_summed_by_day():
    first = load(1, ("1970-01", False, 30, 1, 3), ("1970-01", True, 7, 10, 12))
    loads = journal_of(first, load(2, ("1970-01", False, 30, 1, 3), ("1970-02", False, 1, 40, 40))).loads
    assert [part.versions for part in loads.partitions] == [60, 7, 1]
    assert (loads.months, loads.measured_days) == (["1970-01", "1970-02"], (1, 40))
    assert (loads.measured_spans(late=False), loads.measured_spans(late=True)) == ([(1, 3), (40, 40)], [(10, 12)])
    days = [(0, 99)], [(2, 2)], [(4, 9)], [(10, 12)], [(3, 3), (12, 40)]
    assert [loads.versions_on(spans) for spans in days] == [68, 20, 0, 7, 24]


def test_a_load_has_changed_since_a_night_if_it_counted_then_or_counts_now_but_not_both():
    before = load(1), load(2), load(3), ("void", 101, {}), ("nightly", 50, NIGHT | {"viewpoint": 4})
    journal = journal_of(*before, load(4), load(5), ("void", 102, {}), ("void", 104, {}))
    assert [one.load for one in journal.loads_changed_since(journal.last_night)] == [2, 5]
    assert [one.load for one in journal.loads_changed_since(None)] == [3, 5]
    assert [one.load for one in journal.up_to(4).loads] == [2, 3]


def test_nights_whose_findings_were_deleted_are_no_longer_looked_for():
    nights = [("nightly", at, NIGHT | {"viewpoint": 0, "merged_at": merged}) for at, merged in enumerate((0, 0, 2, 2))]
    journals = [journal_of(*nights[:count]) for count in (1, 2, 3, 4)]
    assert [journal.outdated(journal.of_kind("nightly")) for journal in journals] == [set(), {0}, {1}, {1, 2}]
