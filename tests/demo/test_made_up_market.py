import csv
from collections import Counter

import numpy as np
import pytest
from stdnum import bic, iban
from stdnum.fi import ytunnus

from vartti.demo.synthetic import ids
from vartti.demo.synthetic.companies import AREAS
from vartti.demo.synthetic.files import make_market, write_corrections, write_first_reports
from vartti.demo.synthetic.load_curves import ANNUAL_KWH, curve
from vartti.demo.synthetic.market import LAST_DAY
from vartti.market.identifiers import ID_CHECKS, is_eic, is_gln


def written(folder, seed):
    market = make_market(60, seed)
    paths = write_first_reports(market, folder / "market") + write_corrections(market, folder / "corrections")
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def test_a_seed_decides_every_byte(tmp_path):
    assert written(tmp_path / "a", 1) == written(tmp_path / "b", 1) != written(tmp_path / "c", 2)


def test_every_id_is_valid(tmp_path):
    checked = Counter()
    for path, content in written(tmp_path, 1).items():
        if not path.name.startswith("measurements"):
            for row in csv.DictReader(content.decode().splitlines()):
                checks = ID_CHECKS | {"party_id": is_gln, "business_id": ytunnus.is_valid}
                checks |= {"iban": iban.is_valid, "bic": bic.is_valid}
                for column in checks.keys() & {
                    column for column in row if row[column] and "customer" not in row[column]
                }:
                    assert checks[column](row[column]), (path, column, row[column])
                    checked[column] += 1
    assert checked.keys() == {*ID_CHECKS, "party_id", "business_id", "iban", "bic"}
    assert all(is_eic(ids.area_eic(number)) for number in range(200))


@pytest.mark.parametrize(("points", "seed"), [(50, 0), (51, 2), (60, 1), (301, 3), (2000, 1)])
def test_a_market_of_any_size_has_every_trouble_and_believable_losses(points, seed):
    market = make_market(points, seed)
    assert len({meter.id for meter in market.meters}) == points
    assert len(market.examples) == 17
    assert {row["model"] for row in market.rows["communities"]} == {"SMA", "SMB"}

    leaves = {row["metering_point_id"]: row.get("from_grid_area_id") for row in market.rows["metering_points"]}
    days = market.weather.day - market.weather.days[0]
    for area in AREAS:
        used, losses = np.zeros((2, days[-1] + 1))
        for meter in market.meters:
            own_days = days[market.weather.quarters(meter.first_day, LAST_DAY)]
            daily = np.bincount(own_days, meter.reported_wh)
            if meter.area == area:
                used += daily * (meter.kind not in (None, "solar"))
                losses += daily if meter.kind in (None, "solar") else -daily
            elif leaves[meter.id] == area.id:
                losses -= daily
        share = losses[used > 0] / used[used > 0]
        assert share.min() > 0.01 and share.max() < 0.08


def test_the_curves_follow_the_seasons_and_add_up_to_a_year():
    weather = make_market(50, 1).weather
    year = weather.quarters(LAST_DAY - 364, LAST_DAY)
    summer, winter = weather.quarters(LAST_DAY - 260, LAST_DAY - 200), weather.quarters(LAST_DAY - 80, LAST_DAY - 20)
    curves = {kind: curve(kind, weather) for kind in ANNUAL_KWH}
    assert all(850 < values[year].sum() < 1150 for values in curves.values())
    assert curves["house"][winter].sum() > 2 * curves["house"][summer].sum()
    assert curves["solar"][summer].sum() > 5 * curves["solar"][winter].sum()
    assert not curves["solar"][weather.hour < 2].any()
