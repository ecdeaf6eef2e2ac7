import subprocess
import sys
from dataclasses import fields
from decimal import Decimal

import pytest

from vartti import Refusal, WrongCall
from vartti.config.load import CONF_FOLDER, Settings, load_conf, read_toml
from vartti.config.ranges import ALLOWED
from vartti.market.calendar import parse_day
from vartti.market.parameters import BEFORE_RECORDED, Parameters

# What every run has recorded. Never add to it: a new parameter goes into BEFORE_RECORDED.
RECORDED_BY_0_1_0 = {
    *("balance_open_days", "correction_years", "consumer_credit_years", "ended_contract_days"),
    *("load_profile_settled", "price_basis", "cutoff_days", "result_working_days"),
    *("invoice_minimum_eur", "payment_days", "all_late_points", "netting_in_force"),
    *("netting_max_kva", "community_limit_kva", "community_notice_days", "vat_energy_pct"),
    *("vat_network_pct", "tax_class_1_c_kwh", "tax_class_2_c_kwh", "peak_first_hour"),
    *("peak_end_hour", "winter_first_month", "winter_last_month", "winter_last_weekday"),
    *("small_fuse_max_a", "power_threshold_min_kw", "tariff_order_binds", "price_notice_months"),
    *("leaving_notice_days", "alert_days"),
}


def test_every_value_has_a_source():
    rows = [row for rows in read_toml(CONF_FOLDER / "parameters.toml").values() for row in rows]
    assert len(rows) > 30
    assert all(row["source"] for row in rows)


@pytest.mark.parametrize(("day", "pct"), [("2022-11-30", "24"), ("2022-12-01", "10"), ("2024-09-01", "25.5")])
def test_parameters_go_by_the_day(day, pct):
    assert load_conf().parameters.vat_energy_pct.on(parse_day(day)) == Decimal(pct)


def test_a_day_before_the_first_value_is_refused():
    with pytest.raises(Refusal, match="vat_energy_pct has no value for 2012-12-31"):
        load_conf().parameters.vat_energy_pct.on(parse_day("2012-12-31"))


def test_the_environment_beats_a_file_which_beats_the_package(tmp_path, monkeypatch):
    (path := tmp_path / "own.toml").write_text(
        'price_basis = "hourly_mean"\nwatch_days = 3\nmax_bad_rows_pct = 0.5\n[spark]\ndriver.memory = "9g"\n'
    )
    monkeypatch.setenv("VARTTI_CONF_WATCH_DAYS", "4")
    conf = load_conf(path)
    assert conf.parameters.price_basis.values == ("hourly_mean",)
    assert (conf.settings.watch_days, conf.settings.max_bad_rows_pct) == (4, Decimal("0.5"))
    assert conf.spark["spark.driver.memory"] == "9g"
    assert conf.parameters.digest() != load_conf().parameters.digest()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"price_bases": "market"}, "Did you mean price_basis"),
        ({"price_basis": "mean"}, "market or hourly_mean"),
        ({"bucket_point_days": 0}, "1 or more"),
        ({"invoice_minimum_eur": "NaN"}, "a number"),
        ({"netting_in_force": "perhaps"}, "true or false"),
        ({"payment_days": [{"from": "2020-01-01", "value": 1}, {"from": "2019-01-01", "value": 2}]}, "must rise"),
        ({"payment_days": [{"value": 1}]}, "from = DAY"),
        ({"payment_days": []}, "from = DAY"),
        ({"payment_days": [{"from": "soon", "value": 1}]}, "conf: in payment_days, 'soon' is not a day"),
        ({"peak_first_hour": 99}, "^conf: peak_first_hour cannot be '99'. Give it a whole number from 0 to 23.$"),
        ({"peak_end_hour": [{"from": "2020-01-01", "value": 25}]}, "from 1 to 24"),
        ({"winter_first_month": 0}, "from 1 to 12"),
        ({"winter_last_weekday": 8}, "from 1 to 7"),
        ({"vat_energy_pct": 255}, "from 0 to 100"),
        ({"vat_energy_pct": 25.555}, "at most 2 decimals"),
        ({"max_bad_rows_pct": 101}, "from 0 to 100"),
        ({"payment_days": True}, "a whole number"),
        ({"payment_days": 1.5}, "a whole number"),
        ({"expectations_folder": None}, "a folder's path"),
        ({"spark": "big"}, "a table"),
        (5, "a TOML file, or a mapping"),
        ({"peak_first_hour": 22}, r"peak_first_hour is 22 \(conf\) and peak_end_hour is 22 \(parameters.toml\)"),
        ({"peak_end_hour": [{"from": "1999-01-01", "value": 20}, {"from": "2030-01-01", "value": 6}]}, "2030-01-01"),
        ({"consumer_credit_years": 2}, "Make correction_years at most consumer_credit_years"),
    ],
)
def test_a_wrong_key_or_value_is_an_error(overrides, message):
    with pytest.raises(WrongCall, match=message):
        load_conf(overrides)


def test_recorded_parameters_come_back_whole():
    own = load_conf({"invoice_minimum_eur": "12.50", "price_basis": "hourly_mean"}).parameters
    again = load_conf().with_recorded(own.to_rows()).parameters
    assert (again, again.digest()) == (own, own.digest())


def test_every_key_declares_its_range_and_refuses_an_absurd_value():
    assert set(ALLOWED) == {field.name for field in (*fields(Parameters), *fields(Settings))}
    for key in set(ALLOWED) - {"expectations_folder", "unwatched_senders", "pdf_font"}:  # any text will do for these
        for value in (-1, 10**12, "Infinity"):
            with pytest.raises(WrongCall, match=f"conf: {key} cannot be '{value}'. Give it "):
                load_conf({key: value})


def test_a_pair_is_judged_once_all_overrides_are_in(monkeypatch):
    monkeypatch.setenv("VARTTI_CONF_PEAK_END_HOUR", "24")
    parameters = load_conf({"peak_first_hour": 23}).parameters
    assert (parameters.peak_first_hour.values, parameters.peak_end_hour.values) == ((23,), (24,))


def test_values_are_recorded_alike_however_they_are_written():
    given = {"vat_energy_pct": "25.500", "invoice_minimum_eur": 1e3, "netting_in_force": "TRUE", "payment_days": "30"}
    rows = load_conf(given).parameters.to_rows()
    assert [repr(rows[key][0]["value"]) for key in given] == ["'25.5'", "'1000'", "True", "30"]


def test_recorded_parameters_are_read_back_whatever_their_range():
    odd = {"peak_first_hour": 99, "vat_energy_pct": "255.555", "consumer_credit_years": 1}
    rows = load_conf().parameters.to_rows() | {key: [{"from": "2000-01-01", "value": odd[key]}] for key in odd}
    assert load_conf().with_recorded(rows).parameters.to_rows() == rows


def test_a_new_parameter_declares_the_value_that_earlier_runs_had():
    rows = load_conf().parameters.to_rows()
    assert set(rows) - RECORDED_BY_0_1_0 == set(BEFORE_RECORDED), "Declare it in BEFORE_RECORDED of parameters.py."
    of_an_old_run = load_conf().with_recorded({name: rows[name] for name in RECORDED_BY_0_1_0})
    assert of_an_old_run.parameters == load_conf(BEFORE_RECORDED).parameters


def test_a_run_never_gets_todays_value_of_what_it_did_not_record(monkeypatch):
    today = load_conf({"alert_days": 30})
    rows = {name: values for name, values in today.parameters.to_rows().items() if name != "alert_days"}
    with pytest.raises(Refusal, match="lacks the parameter alert_days"):
        today.with_recorded(rows)
    monkeypatch.setitem(BEFORE_RECORDED, "alert_days", 7)
    assert today.with_recorded(rows).parameters.alert_days.values == (7,)


def test_help_and_executors_do_not_import_pydantic():
    check = "import sys, vartti.cli, vartti.config.load, vartti.rules.corrections.grounds"
    check += "; print('pydantic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True, text=True).stdout == "False\n"
