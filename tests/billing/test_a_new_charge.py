"""A charge that is declared in one place is billed, corrected, explained and printed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import vartti
from tests.rules.billing.kernels import Small, write_files

LEVY = """
CHARGES += (
    Charge(
        "levy", _ENERGY, Unit.KWH, lambda use: (use.daily_micro_kwh, np.full(use.on.shape, 20_000)),
        "a made-up act", "A levy of 2 c/kWh", fi="Keksitty maksu", sv="Påhittad avgift", en="Made-up levy",
    ),
)
"""
CLERK = """
import json, sys, vartti
lake = vartti.Lake("lake", conf={"spark": {"sql.shuffle.partitions": "1"}})
lake.ingest(sys.argv[1])
lake.bill("2024-04", as_of="2024-05-20T00:00Z", name="april")
lake.export("april", out="out", customer="ann", language="en")
lake.ingest(sys.argv[2])
lake.correct("june")
[bill] = lake.view("energy_bills").collect()
[line] = [one["lines"]["levy_eur"] for one in lake.explain(contract="sale", month="2024-04").facts["bills"]]
[correction] = lake.explain("home", run="june").facts["corrections"]
[month] = correction["months"]
found = {
    "billed": [bill["levy_eur"], bill["net_eur"]],
    "explained": [line["amount_eur"], line["parts"][0]["c_kwh"]],
    "corrected": [correction["net_eur"], month["quarters"][0]["c_kwh"]],
}
print(json.dumps({key: [f"{number:.2f}" for number in numbers] for key, numbers in found.items()}))
"""


@pytest.mark.slow
def test_a_made_up_levy(tmp_path):
    package = shutil.copytree(Path(vartti.__file__).parent, tmp_path / "vartti")
    shutil.copytree(Path(__file__).parents[2] / "conf", package / "conf")
    with (package / "rules" / "billing" / "charges.py").open("a", encoding="utf-8") as charges:
        charges.write(LEVY)
    late = "metering_point_id,start,resolution,kwh,registered_at\nhome,2024-04-10T09:00Z,PT1H,150,2024-06-01T00:00Z"
    loads = write_files(tmp_path, **Small.START), write_files(tmp_path, measurements=late)
    how = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}, "timeout": 900}
    done = subprocess.run([sys.executable, "-c", CLERK, *loads], capture_output=True, text=True, **how)
    assert done.returncode == 0, done.stderr[-3000:]
    # 100 kWh and then 50 more, at 10 c/kWh and the levy's 2.
    assert json.loads(done.stdout.splitlines()[-1]) == {
        "billed": ["2.00", "12.00"],
        "explained": ["2.00", "2.00"],
        "corrected": ["6.00", "12.00"],
    }
    [page] = (tmp_path / "out").rglob("bills.html")
    assert "Made-up levy" in page.read_text(encoding="utf-8")
