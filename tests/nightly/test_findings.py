import pytest

from tests.nightly.files import VALUES, brief, folder_of, values
from tests.rules.billing.kernels import write_files
from vartti.changes.findings import watched_days
from vartti.changes.fingerprints import OF_A_NIGHT, fingerprints
from vartti.config.load import load_conf
from vartti.lake.job import Job
from vartti.lake.tables.inputs import FINDINGS
from vartti.nightly.findings.run import night_findings

MASTER = {
    "metering_points": """metering_point_id,first_day,grid_area_id,kind,method,annual_kwh
        home,2026-01-01,area,consumption,,8760
        flat,2026-01-01,area,consumption,load_profile,
        roof,2026-03-10,area,production,,""",
    "contracts": """contract_id,metering_point_id,supplier_id,customer_id,product_id,first_day,last_day
        c-home,home,s,ann,spot,2026-01-01,2026-04-15
        c-flat,flat,s,bo,spot,2026-01-01,""",
    "communities": "community_id,first_day,model,surplus_point_id yard,2026-03-10,SMA,nobody",
    "community_members": "community_id,metering_point_id,first_day yard,roof,2026-03-10",
    "sales_products": """product_id,first_day,kind,margin_c_kwh,announced_on
        spot,2026-01-01,spot,0.4,
        spot,2026-03-01,spot,0.5,2026-02-15""",
    "purchases": """purchase_id,contract_id,first_day,last_day,kw,price_c_kwh,purchased_at
        p,c-home,2026-03-01,2026-04-30,1.5,5,2026-03-01T00:00:00Z""",
}
STANDING = [
    ("community_surplus_point", "yard", "2026-03-10", ""),
    ("contract_ended_under_purchase", "c-home", "2026-04-16", "2026-04-30"),
    ("price_change_short_notice", "spot", "2026-03-01", "2026-03-01"),
    ("purchase_too_late", "p", "2026-03-01", "2026-04-30"),
    ("series_absent", "flat", "2026-03-18", "2026-03-20"),
    ("series_absent", "roof", "2026-03-18", "2026-03-20"),
    ("spot_without_interval_meter", "c-flat", "2026-01-01", ""),
]


def night(store):
    """Only the findings of a night, which spares the rest of its work."""
    job = Job(store, load_conf({"watch_days": 3, "bucket_point_days": 20}))
    found = night_findings(job)
    job.start(FINDINGS)
    job.write(FINDINGS, found)
    details = {
        "viewpoint": job.journal.number,
        "fingerprints": fingerprints(job.parameters, *OF_A_NIGHT),
        "watched": watched_days(job),
        "last_closed_day": 0,
        **dict.fromkeys(("balanced", "removed", "compacted"), ()),
    }
    job.close("nightly", lambda journal: details)
    return brief(job.written(FINDINGS).toArrow())


def first_load(lake, tmp_path):
    measured = [
        *values("home", "2026-03-01..2026-03-03", "2", "uncertain"),
        *values("home", "2026-03-04..2026-03-20", "2"),
        *values("flat", "2026-03-01..2026-03-03"),
        *values("stray", "2026-03-01..2026-03-02"),
    ]
    lake.ingest(folder_of(tmp_path, measurements=[VALUES, *measured], **MASTER), as_settled=True)
    return [
        # March is forecast from annual_kwh at 0.98 kW, and April from the 2 kW of March.
        ("purchase_above_forecast", "c-home", "2026-03-01", "2026-03-31"),
        ("series_without_point", "stray", "2026-03-01", "2026-03-02"),
        ("uncertain_closed", "home", "2026-03-01", "2026-03-03"),
    ]


def test_an_empty_lake_has_nothing_to_look_at(store):
    assert night_findings(Job(store, load_conf())) is None


def test_a_night_finds_every_family_and_the_next_follows_a_late_value(lake, store, tmp_path):
    above, stray, uncertain = first_load(lake, tmp_path)
    assert night(store) == sorted([*STANDING, above, stray, uncertain])

    lake.ingest(folder_of(tmp_path, measurements=[VALUES, *values("home", "2026-03-02", "2")]), registered_at="now")
    split = [("uncertain_closed", "home", day, day) for day in ("2026-03-01", "2026-03-03")]
    assert night(store) == sorted([*STANDING, above, stray, *split])


@pytest.mark.slow
def test_absences_on_days_already_watched_follow_master_data_and_voids(lake, store, tmp_path):
    def absent():
        return [finding[1:] for finding in night(store) if finding[0] == "series_absent" and finding[1] != "roof"]

    def load(name, **files):
        lake.ingest(folder_of(tmp_path, **files), name=name, registered_at="now")

    points = "metering_point_id,first_day,grid_area_id,kind,disconnected"
    first_load(lake, tmp_path)
    load("off", metering_points=f"{points} shed,2026-01-01,area,consumption,true")
    load("values", measurements=[VALUES, *values("flat", "2026-03-19")])
    assert absent() == [("flat", "2026-03-18", "2026-03-18"), ("flat", "2026-03-20", "2026-03-20")]

    load("on", metering_points=f"{points} shed,2026-01-01,area,consumption,false new,2026-03-20,area,consumption,")
    lake.void("values", "another point's")
    whole = "2026-03-18", "2026-03-20"
    assert absent() == absent() == [("flat", *whole), ("new", "2026-03-20", "2026-03-20"), ("shed", *whole)]


@pytest.mark.slow
def test_nights_follow_loads_and_voids_of_every_kind(lake, store, tmp_path):
    above, stray, uncertain = first_load(lake, tmp_path)
    first = night(store)
    assert night(store) == first

    mended = folder_of(
        tmp_path,
        measurements=[VALUES, *values("home", "2026-03-01", "2"), *values("other", "2026-03-01")],
        metering_points="""metering_point_id,first_day,last_day,grid_area_id,kind
            stray,2026-03-02,2026-03-02,area,exchange""",
        forecasts="metering_point_id,month,kwh home,2026-03,2000",
    )
    lake.ingest(mended, name="mended", registered_at="now")
    assert night(store) == sorted(
        [
            *STANDING,
            ("series_without_point", "other", "2026-03-01", "2026-03-01"),
            ("series_without_point", "stray", "2026-03-01", "2026-03-01"),
            ("uncertain_closed", "home", "2026-03-02", "2026-03-03"),
        ]
    )

    lake.void("mended", "wrong file")
    assert night(store) == sorted([*STANDING, above, stray, uncertain])


@pytest.mark.slow
def test_a_merger_is_found_until_its_succession_is_loaded(lake, tmp_path):
    header = "contract_id,metering_point_id,supplier_id,customer_id,first_day,registered_at"
    passing = (("old", "2020-01-01"), ("new", "2024-05-01"))
    rows = [f"{party}-{n},{n},{party},c-{n},{day},2019-01-01T00:00:00Z" for n in range(12) for party, day in passing]
    rows += [
        f"r-{n},r-{n},{party},c,2020-01-01,{year}-01-01T00:00:00Z"
        for n in range(10)
        for party, year in (("was", 2019), ("is", 2024))
    ]
    lake.ingest(write_files(tmp_path, contracts="\n".join([header, *rows])))

    def found():
        lake.nightly()
        return sorted(row.message[:47] for row in lake.view("findings").where("check = 'succession_missing'").collect())

    rewritten, passed = found()
    assert rewritten.startswith("10 contracts of was are rewritten to is")
    assert passed.startswith("12 contracts of old pass to new on 2024-05-01")
    lake.ingest(write_files(tmp_path, successions="party_id,successor_id,first_day\nold,new,2024-05-01"))
    assert found() == [rewritten]
