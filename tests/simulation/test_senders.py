"""Random senders send random rows, and whatever loads must be within their rights by the plain model."""

from collections import Counter
from pathlib import Path

import pytest

from tests.model.known import current
from tests.model.senders import OF_A_DSO, OF_A_SUPPLIER
from tests.simulation.loads import write_dataset, write_load
from tests.simulation.seeds import seeds
from tests.simulation.senders import Market
from vartti import Lake
from vartti.market.datasets import DATASETS, SENDABLE, SentBy
from vartti.rules.senders.party import FORBIDDEN
from vartti.rules.senders.rights import TESTS
from vartti.spark.frames import rows_of


def test_every_dataset_that_a_party_may_send_has_a_test_and_is_in_the_model():
    of_parties = {name for name, one in DATASETS.items() if one.sent_by not in (SentBy.OPERATOR, SentBy.NO_PARTY)}
    assert {DATASETS[name].sent_by for name in of_parties} == set(TESTS)
    assert of_parties == {*OF_A_DSO, *OF_A_SUPPLIER}


def test_what_the_rules_let_through_is_within_the_model_s_rights():
    loaded, kept_out = Counter(), Counter()
    for seed in range(30):
        market = Market(seed)
        for sent in (sent for _ in range(3) for sent in market.night(rows_a_dataset=5)):
            assert list(sent.judged.faults()) == [], (seed, sent.party)
            loaded.update(row.dataset for row in sent.judged.load.rows)
            kept_out.update(dataset for dataset, _ in sent.forbidden if dataset in sent.judged.datasets)
    assert min(counts[name] for counts in (loaded, kept_out) for name in (*OF_A_DSO, *OF_A_SUPPLIER)) > 50


@pytest.mark.parametrize("seed", seeds(quick=(), slow="1"))
def test_the_inbox_loads_just_those_rows_and_nobody_else_s_change(seed, spark, tmp_path):
    market, lake = Market(seed), Lake(tmp_path / "lake", spark, conf={"max_bad_rows_pct": 100})
    write_load(tmp_path / "first", market.known.loads[0].rows)
    lake.ingest(tmp_path / "first")
    for night in ("1", "2"):
        senders = market.night(rows_a_dataset=12)
        for sent, dataset in ((sent, dataset) for sent in senders for dataset in SENDABLE):
            rows = [row for row in sent.rows if row.dataset == dataset]
            write_dataset(tmp_path / "inbox" / sent.party / night / f"{dataset}.csv", rows, sent.absent[dataset])
        assert lake.nightly(tmp_path / "inbox").facts["inbox"]["refused"] == []

        bad = [row for row in rows_of(lake.view("quarantine")) if Path(row["file"]).parent.name == night]
        assert [row for row in bad if not row["reason"].startswith(FORBIDDEN)] == []
        for sent in senders:
            own = (row for row in bad if Path(row["file"]).parts[-3] == sent.party)
            assert sorted((row["dataset"], row["line"]) for row in own) == sorted(sent.forbidden), sent.party
            assert list(sent.judged.faults()) == []

    for name in set(SENDABLE) - {"measurements", "prices"}:
        columns = [one.name for one in DATASETS[name].columns if one.default is None and one.name != "registered_at"]
        stored = Counter(tuple(map(row.get, columns)) for row in rows_of(lake.view(name)))
        assert stored == Counter(
            tuple(getattr(row, one) for one in columns) for row in current(market.known.rows[name])
        )
    assert lake.view("prices").isEmpty()
    assert lake.view("measurement_history").count() == 4 * len(market.known.rows["measurements"])
