"""A stored result is stale when its own rules have changed, on their days, and at no other time."""

import json
import re
from dataclasses import fields

import pytest

from tests.changes.edits import with_an_edit_of
from vartti.changes.fingerprints import Result, fingerprints, rules_read_by, stale_days
from vartti.changes.reach import REACH
from vartti.common.release import sources
from vartti.config.load import load_conf
from vartti.market.calendar import OPEN_END, parse_span
from vartti.market.datasets import DATASETS
from vartti.market.parameters import Parameters

PARAMETERS = load_conf().parameters
RECORDED = json.loads(json.dumps(fingerprints(PARAMETERS, *Result)))
EVERY_DAY = [(0, OPEN_END)]


def stale(**overrides):
    parameters = load_conf(overrides).parameters
    return {result: days for result in Result if (days := stale_days(parameters, result, RECORDED[result.name]))}


@pytest.mark.parametrize(
    "module", ["export.letters.bills", "export.pages.pdf", "common.release", "ingest.readers.check", "cli.flags"]
)
def test_an_edit_outside_the_rules_leaves_every_result_good(module):
    with with_an_edit_of(module):
        assert stale() == {}


def test_an_edit_of_netting_leaves_none_that_rests_on_it():
    with with_an_edit_of("rules.history.communities"):
        assert stale() == {result: EVERY_DAY for result in Result if result is not Result.POINT_FINDINGS}


def test_a_new_revision_leaves_none():
    with with_an_edit_of("rules.revisions"):
        assert stale() == dict.fromkeys(Result, EVERY_DAY)


def test_an_edit_of_a_charge_leaves_the_settlement_s_results_good():
    with with_an_edit_of("rules.billing.charges"):
        assert stale().keys() == {Result.BILLS, Result.DUE_BILLS, Result.CORRECTIONS}


@pytest.mark.parametrize("overrides", [{"payment_days": 45}, {"invoice_minimum_eur": 1}, {"cutoff_days": 9}])
def test_a_parameter_that_no_result_reads_leaves_them_all_good(overrides):
    assert stale(**overrides) == {}


def test_a_parameter_makes_stale_only_the_results_that_read_it_on_the_days_that_differ():
    rows = [
        {"from": day, "value": value} for day, value in [("2000-01-01", 22), ("2026-03-01", 21), ("2026-04-01", 22)]
    ]
    march = [parse_span("2026-03-01..2026-03-31")]
    assert stale(peak_end_hour=rows) == dict.fromkeys([Result.DUE_BILLS, Result.BILLS, Result.CORRECTIONS], march)


def test_a_parameter_that_is_read_through_a_method_counts():
    assert Result.POSTINGS in stale(correction_years=4)
    assert stale(consumer_credit_years=9).keys() == {Result.CORRECTIONS}


def test_a_result_that_recorded_no_fingerprint_is_stale():
    assert stale_days(PARAMETERS, Result.BALANCES, None) == EVERY_DAY


def test_the_rules_are_imported_and_their_parameters_named_in_ways_that_the_fingerprint_finds():
    names = "|".join(field.name for field in fields(Parameters))
    unseen = re.compile(rf"^\s*(import vartti|from vartti import|from \.)|getattr\(.*({names})", re.M)
    for result in Result:
        modules = rules_read_by(result).modules
        assert set(result.value) <= set(modules)
        assert [module for module in modules if unseen.search(sources()[module])] == []


def test_every_dataset_declares_its_reach():
    assert {dataset.name for dataset in REACH} == DATASETS.keys()
