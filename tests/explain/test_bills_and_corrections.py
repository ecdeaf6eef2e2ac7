"""Bills, cancellations and customers' corrections, explained and waived on a real lake."""

import zipfile

import pytest

from tests.rules.billing.kernels import Small, write_files
from vartti.spark.frames import rows_of

pytestmark = pytest.mark.slow


def test_a_cancellation_and_its_new_bill_are_made_again(case_lake):
    lake = case_lake("billed-twice")
    cancelled = rows_of(lake.view("bill_cancellations").orderBy("run", "number"))[0]
    result = lake.explain(run=cancelled["run"], contract=cancelled["contract_id"])
    [cancellation] = [bill for bill in result.facts["bills"] if bill["is_cancellation"]]
    assert (cancellation["gross_eur"], result.warnings) == (cancelled["gross_eur"], [])
    assert all(bill["matches_stored"] for bill in result.facts["bills"])


def test_a_correction_is_explained_sent_and_then_waived(lake, tmp_path):
    late = "home,2024-04-10T09:00:00Z,PT1H,150,2024-05-20T00:00:00Z"
    parties = "party_id,name,iban\nseller,Seller Oy,FI2112345600000785\ngrid,Grid Oy,FI2112345600000785"
    lake.ingest(
        write_files(
            tmp_path, **Small.START | {"measurements": f"{Small.START['measurements']}\n{late}"}, parties=parties
        )
    )
    lake.correct("july", until="2024-07-01T00:00:00Z")
    result = lake.explain(run="july", point="home")
    [correction] = result.facts["corrections"]
    [month] = correction["months"]
    assert (month["old_kwh"], month["new_kwh"], month["due_eur"], correction["matches_stored"]) == (100, 150, 5, True)

    lake.export("july", out=tmp_path / "out", formats=["finvoice", "pdf"])
    sent = {
        f"{path.parent.name}/{path.name}": len(zipfile.ZipFile(path).namelist())
        for path in tmp_path.glob("out/*/*.zip")
    }
    assert sent == dict.fromkeys(
        ("seller/correction-finvoice-0001.zip", "seller/correction-pdf-0001.zip", "grid/notice-pdf-0001.zip"), 1
    )

    waiver = "metering_point_id,customer_id,first_day,last_day,reason\nhome,ann,2024-04-01,2024-04-30,Our own fault"
    lake.ingest(write_files(tmp_path, waivers=waiver))
    assert lake.correct("august", until="2024-08-01T00:00:00Z").facts["net_eur"] == -5
    assert [row["run"] for row in rows_of(lake.view("waived_changes"))] == ["august"]
    assert lake.verify("july").facts["verified"] and lake.verify("august").facts["verified"]
