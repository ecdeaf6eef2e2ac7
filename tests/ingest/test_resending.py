"""Files that come again, or with fewer columns."""

import pyarrow as pa
import pytest

from tests.ingest.loading import job_on, load, rows, write
from vartti import Refusal
from vartti.ingest.screening.deduplicate import moved_to
from vartti.market.calendar import now
from vartti.market.datasets import CONTRACTS, SALES_PRODUCTS
from vartti.rules.arrays.arrow import integers

SALE = "contract_id,metering_point_id,supplier_id,customer_id,first_day,registered_at"


def test_an_absent_column_keeps_its_value_and_an_empty_cell_blanks_it(store, tmp_path):
    def sale(name, year, rest="", first_day="2020-01-01"):
        return f"{name},{name},s,k,{first_day},{year}-01-01T00:00Z{rest}"

    whole = [sale(name, 2020, ",2022-12-31,ten,business,") for name in ("kept", "blanked", "back", "late", "twice")]
    whole.append(sale("back", 2021, ",2022-12-31,ten,business,true"))
    write(tmp_path / "1" / "contracts.csv", f"{SALE},last_day,product_id,customer_kind,cancelled", *whole)
    write(tmp_path / "1" / "sales_products.csv", "product_id,first_day,kind,price_c_kwh", "ten,2020-01-01,fixed,10")
    load(store, tmp_path / "1")
    short = [
        *(sale(name, 2023) for name in ("kept", "back", "twice", "new")),
        sale("late", 2023, first_day="2023-01-01"),
    ]
    write(tmp_path / "2" / "contracts-a.csv", SALE, *short)
    write(
        tmp_path / "2" / "contracts-b.csv",
        f"{SALE},product_id",
        sale("blanked", 2023, ","),
        sale("twice", 2022, ",nine"),
    )
    fees = "ten,2020-01-01,fixed,3", "new,2020-01-01,fixed,3"
    write(tmp_path / "2" / "sales_products.csv", "product_id,first_day,kind,monthly_fee_eur", *fees)
    summary = load(store, tmp_path / "2", conf={"max_bad_rows_pct": 50})

    assert summary.facts["quarantined"] == 2 and "line 6: last_day is before first_day" in summary.warnings[0]
    viewpoint = job_on(store).viewpoint
    assert rows(viewpoint.current(CONTRACTS), "contract_id", "product_id", "customer_kind", "load") == [
        *(("back", None, "consumer", 2), ("blanked", None, "business", 2), ("kept", "ten", "business", 2)),
        *(("late", "ten", "business", 1), ("new", None, "consumer", 2), ("twice", "nine", "business", 2)),
    ]
    products = viewpoint.current(SALES_PRODUCTS).selectExpr(
        "product_id", "int(price_c_kwh) a", "int(monthly_fee_eur) b"
    )
    assert rows(products, "*") == [("ten", 10, 3)]


@pytest.mark.slow
def test_a_rule_that_waited_for_kept_values_holds_in_an_empty_lake_too(store, tmp_path):
    with pytest.raises(Refusal, match="line 2: A fixed product needs price_c_kwh"):
        load(store, write(tmp_path / "sales_products.csv", "product_id,first_day,kind", "ten,2020-01-01,fixed"))


@pytest.mark.slow
def test_an_undated_file_loads_again_only_to_change_something_back(store, tmp_path):
    def files(name, kwh, cancelled):
        write(
            tmp_path / name / "values.csv", "metering_point_id,start,resolution,kwh", f"p,2024-05-10T09:00Z,PT1H,{kwh}"
        )
        header = "contract_id,metering_point_id,supplier_id,customer_id,first_day,cancelled"
        return write(tmp_path / name / "contracts.csv", header, f"c,p,s,k,2020-01-01,{cancelled}").parent

    def loaded(*folders, **options):
        return load(store, *folders, **(options or {"registered_at": now()})).facts["files"]

    first, second = files("first", 1, "false"), files("second", 2, "true")
    assert [loaded(first, as_settled=True), loaded(first), loaded(second)] == [2, 0, 2]
    assert [loaded(first, as_settled=True), loaded(first, second), loaded(first), loaded(first)] == [0, 0, 2, 0]
    assert rows(job_on(store).viewpoint.current(CONTRACTS), "load") == [(3,)]

    bare = "contract_id,metering_point_id,supplier_id,customer_id,first_day"
    for header, rest in ((f"{bare},product_id", ",ten"), (bare, ""), (f"{bare},product_id", ",")):
        assert loaded(write(tmp_path / "contracts.csv", header, f"d,q,s,k,2020-01-01{rest}")) == 1
    assert job_on(store).viewpoint.current(CONTRACTS).where("product_id IS NOT NULL").isEmpty()


def test_moved_versions_keep_their_order_across_resolutions():
    versions = pa.table({"registered_at": [3, 5, 4, 5, 3, 200], "resolution_min": [15, 60, 15, 15, 15, 60]})
    moved = moved_to(100, versions, integers(pa.chunked_array([[0, 0, 0, 1, 1, 1]])))
    assert integers(moved["registered_at"]).tolist() == [100, 102, 101, 100, 100, 200]
    assert integers(moved["stated_at"]).tolist() == [3, 5, 4, 5, 3, 0]
