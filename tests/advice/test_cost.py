import subprocess
import sys
from decimal import Decimal

import pytest

from tests.shared import SHARED, needs_shared
from vartti import Lake, Refusal


@needs_shared
def test_a_real_export_is_priced_without_spark():
    data = SHARED / "data"
    program = f"""if True:
        import sys, vartti
        facts = vartti.Lake("none").cost({str(data / "portal/company-clock-time.csv")!r}, timezone="Europe/Helsinki",
                                         column="Energy (kWh)",
                                         prices={str(data / "prices/fi_day_ahead.csv")!r}).facts
        print(facts["energy_eur"], "pyspark" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["4497.16", "False"]


def test_a_corrected_file_is_laid_over_the_values(tmp_path):
    def written(name, column, *values):
        rows = (f"2026-01-10T{hour:02}:00:00Z,PT1H,{value}" for hour, value in enumerate(values))
        (tmp_path / name).write_text("\n".join([f"start,resolution,{column}", *rows]))
        return tmp_path / name

    values, prices = written("values.csv", "kwh", 10, 20), written("prices.csv", "eur_per_mwh", 100, -50, 10)
    result = Lake(tmp_path / "none").cost(values, prices=prices, corrected=written("new.csv", "kwh", 40))
    assert (result.facts["kwh"], result.facts["energy_eur"]) == (30, Decimal(0))
    assert "+3.00" in str(result)
    with pytest.raises(Refusal, match="no spot price on 2026-01-10"):
        Lake(tmp_path / "none").cost(values, prices=written("few.csv", "eur_per_mwh", 100))
    assert not (tmp_path / "none").exists()
