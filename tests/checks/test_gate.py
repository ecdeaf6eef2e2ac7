from decimal import Decimal

import pyarrow as pa
import pytest

from vartti.checks.gate import judge, warnings_of
from vartti.common.errors import Refusal, WrongCall
from vartti.config.load import load_conf
from vartti.ingest.screening.profile import gate_profile
from vartti.ingest.staging.read_stats import ChunkStats, LoadStats

SETTINGS = load_conf().settings
OWN = 'says = "Few documents"\nblocking = true\ntype = "expect_column_values_to_be_between"\ncolumn = "documents"\n'


def settlement(**columns):
    ordinary = {"amount_eur": [Decimal(1)] * 2, "largest_posting_eur": [Decimal(1)] * 2, "delta_kwh": [0, 0]}
    keys = {"grid_area_id": ["north", "south"], "supplier_id": ["s", "t"]}
    return pa.table({**keys, **ordinary, "warned_eur": [Decimal(0)] * 2, **columns})


def documents(largest_net_eur=1):
    amounts = {"largest_net_eur": [Decimal(largest_net_eur)], "warned_eur": [Decimal(0)]}
    return pa.table({"sender_id": ["s"], "documents": [3], **amounts})


def with_suite(folder, text, name="billing"):
    (folder / f"{name}.toml").write_text(text)
    return load_conf({"expectations_folder": str(folder)}).settings


def test_a_run_passes_or_warns_and_the_library_stays_silent(capfd):
    assert [verdict.success for verdict in judge(SETTINGS, "settlement", settlement())] == [True] * 4
    (warned,) = warnings_of(judge(SETTINGS, "settlement", settlement(warned_eur=[Decimal(0), Decimal(10**6)])))
    assert "warned_eur is 1000000 for south / t." in warned
    large = settlement(amount_eur=[Decimal(0), Decimal("-1000000.01")], largest_posting_eur=[10_001, 10_000])
    posting, total = warnings_of(judge(SETTINGS, "settlement", large))
    assert "largest_posting_eur is 10001 for north / s." in posting
    assert "amount_eur is -1000000.01 for south / t." in total
    (energy,) = warnings_of(judge(SETTINGS, "settlement", settlement(delta_kwh=[10_000_000, -10_000_001])))
    assert "delta_kwh is -10000001 for south / t." in energy
    for kind in ("billing", "correction"):
        assert not warnings_of(judge(SETTINGS, kind, documents()))
        assert not warnings_of(judge(SETTINGS, kind, documents().slice(0, 0)))
        assert warnings_of(judge(SETTINGS, kind, documents(-100_001)))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("over", "failures"), [(0, 0), (1, 5)])
def test_each_expectation_of_a_load_can_fail(over, failures):
    values = ChunkStats(
        "f", "f", "measurements", counts={"read": 100, "missing": 20 + over}, least={"day": 1, "micro_kwh": 0}
    )
    values.most = {"day": 10 + over, "micro_kwh": 2 * 10**12 + over}
    prices = ChunkStats("g", "g", "prices", counts={"read": 2}, least={"day": 11, "cents_mwh": -50_000 - over})
    prices.most = {"day": 11, "cents_mwh": 400_000 + over}
    assert (
        len(warnings_of(judge(SETTINGS, "load", gate_profile(LoadStats([values, prices]), {}, today=10)))) == failures
    )


def test_a_stewards_folder_replaces_only_the_suites_that_it_has(tmp_path):
    settings = with_suite(tmp_path, f"[[expectation]]\n{OWN}max_value = 2.5")
    with pytest.raises(Refusal, match=r"does not hold: documents is 3 for s.*billing.toml, expectation 1"):
        judge(settings, "billing", documents())
    assert len(judge(settings, "settlement", settlement())) == 4
    with pytest.raises(WrongCall, match=r"biling\.toml would never be used"):
        judge(with_suite(tmp_path, "", "biling"), "billing", documents())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"[[expectations]]\n{OWN}", "may hold only"),
        (f"[[expectation]]\n{OWN.replace('true', '1')}", "needs `blocking`"),
        (f"[[expectation]]\n{OWN}max_valeu = 1", "max_valeu"),
        (f"[[expectation]]\n{OWN.replace('to_be', 'to_bee')}max_value = 1", "to_bee"),
        ("[[expectation]]\n" + OWN.replace('"documents"', '"dokuments"') + "max_value = 1", "dokuments.*sender_id"),
    ],
)
def test_a_wrong_suite_is_named_and_never_passes(tmp_path, text, words):
    with pytest.raises(WrongCall, match=rf"billing\.toml.*{words}"):
        judge(with_suite(tmp_path, text), "billing", documents())
