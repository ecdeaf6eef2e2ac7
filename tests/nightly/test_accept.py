"""From a night's estimates to a load, on a lake whose last days are still open."""

from decimal import Decimal

import pytest

from tests.rules.billing.kernels import Small, write_files
from vartti import Refusal
from vartti.market.calendar import HOUR, day_at, day_text, instant_text, midnight, now
from vartti.spark.frames import rows_of

TODAY = day_at(now())
HEADER = "metering_point_id,start,resolution,kwh,quality,registered_at"


def hours(day, kwh, quality="ok", first=0, count=25):
    starts = range(midnight(day), midnight(day + 1), HOUR)[first : first + count]
    return [f"home,{instant_text(start)},PT1H,{kwh},{quality},{instant_text(midnight(day + 1))}" for start in starts]


@pytest.mark.slow
def test_an_accepted_estimate_never_covers_a_measured_value(lake, tmp_path):
    absent, missing, closed = TODAY - 4, TODAY - 3, TODAY - 20
    whole = [row for day in range(TODAY - 30, TODAY - 1) if day not in (absent, closed) for row in hours(day, 2)]
    whole = [row for row in whole if row not in hours(missing, 2, first=10, count=2)]
    values = "\n".join([HEADER, *whole, *hours(missing, "", "missing", first=10, count=2)])
    lake.ingest(write_files(tmp_path, **Small.START | {"measurements": values}))
    with pytest.raises(Refusal, match="no estimates yet"):
        lake.accept()
    lacking = 4 * len(hours(absent, 2)) + 8
    assert lake.nightly().facts["estimated_quarters"] == lacking
    query = """SELECT (SELECT collect_set(kwh) FROM estimates) AS estimated,
                      (SELECT sum(consumption_kwh) FROM provisional_balances WHERE day = '{}') AS provisional"""
    [found] = rows_of(lake.sql(query.format(day_text(missing))))
    assert found == {"estimated": [Decimal("0.5")], "provisional": 2 * len(hours(missing, 2)) - 4}

    def load(*rows):
        lake.ingest(write_files(tmp_path, measurements="\n".join([HEADER, *rows])))

    load(*hours(absent, 8, count=1))
    facts = lake.accept().facts
    assert (facts["accepted"], facts["measured_since"]) == (lacking - 4, 4)
    # Registered no later than the rows that were estimated, and still they win.
    load(*hours(absent, 8, first=1, count=1), *hours(missing, 8, first=10, count=1))
    settled = "\n".join([HEADER, *hours(absent, 8, first=2, count=1), *hours(missing, 8, first=11, count=1)])
    lake.ingest(write_files(tmp_path, measurements=settled), as_settled=True)
    days = f"{day_text(absent)}..{day_text(missing)}"
    for view in ("measurements", "settlement_series"):
        newest = lake.view(view, days=days).where("kwh = 2 OR quality <> 'ok'")
        assert dict(newest.groupBy("quality").count().collect()) == {"ok": 20, "estimated": lacking - 20}, view
