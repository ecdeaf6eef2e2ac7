from tests.nightly.files import brief, records_of
from tests.rules.records import fetched
from vartti.config.load import load_conf
from vartti.rules.findings.communities import CommunityFindingsKernel

POINTS = [
    "metering_point_id,first_day,grid_area_id,kind,plant_kva,connection_id",
    "roof,2025-01-01,area,production,999.999,house",
    "a,2025-01-01,area,consumption,,house",
    "b,2025-01-01,area,consumption,,",
]
COMMUNITIES = ["community_id,first_day,last_day,model,surplus_point_id", "yard,2025-01-01,2025-12-31,SMA,roof"]
MEMBERS = "community_id,metering_point_id,first_day,last_day,share_pct"
SOUND = [MEMBERS, "yard,roof,2025-01-01,,", "yard,a,2025-01-01,,60", "yard,b,2025-01-01,,40"]


def watch(points=POINTS, communities=COMMUNITIES, members=SOUND):
    records = records_of(metering_points=points, communities=communities, community_members=members)
    return brief(CommunityFindingsKernel(load_conf().parameters, {1: 1})(fetched(records)))


def test_a_sound_community_that_was_loaded_as_settled_has_no_findings():
    assert watch() == []


def test_each_fault_has_its_own_days_within_the_communitys():
    points = [*POINTS, "roof,2025-11-01,area,production,1000,house", "b,2025-03-01,area,consumption,,barn"]
    points.append("b,2025-04-01,area,consumption,,house")
    members = [*SOUND, "yard,a,2025-02-01,2025-03-15,60.01", "lane,b,2025-06-01,2025-06-30,1"]
    assert watch(points, [*COMMUNITIES, "lane,2025-06-15,,SMB,roof"], members) == [
        ("community_connections_differ", "yard", "2025-03-01", "2025-03-31"),
        ("community_member_in_two", "lane", "2025-06-15", "2025-06-30"),
        ("community_member_in_two", "yard", "2025-06-15", "2025-06-30"),
        ("community_shares_over_100", "yard", "2025-02-01", "2025-03-15"),
        ("community_surplus_point", "lane", "2025-06-15", ""),
        ("community_too_big", "yard", "2025-11-01", "2025-12-31"),
    ]


def test_a_community_without_members_has_no_surplus_plant():
    assert watch(communities=[*COMMUNITIES, "empty,2025-01-01,,SMA,roof"]) == [
        ("community_surplus_point", "empty", "2025-01-01", "")
    ]


def test_notice_counts_finnish_days_to_the_first_day_that_changes():
    members = [
        f"{MEMBERS},registered_at,cancelled",
        "yard,roof,2025-01-01,,,2024-12-01T00:00:00Z,",
        "yard,roof,2025-01-01,,,2025-05-01T00:00:00Z,",  # a repeat
        "yard,a,2025-03-15,,10,2025-03-01T21:59:00Z,",  # 14 days
        "yard,a,2025-03-15,2025-06-30,10,2025-06-01T00:00:00Z,",  # an end, in good time
        "yard,a,2025-03-15,2025-06-20,10,2025-06-10T00:00:00Z,",  # an earlier end, too late
        "yard,b,2025-03-16,,10,2025-03-02T22:00:00Z,",  # 13 days
        "yard,b,2025-09-01,,20,2025-07-01T00:00:00Z,",
        "yard,b,2025-09-01,,20,2025-08-30T00:00:00Z,true",
    ]
    days = ["2025-03-16", "2025-06-21", "2025-09-01"]
    assert watch(members=members) == [("community_short_notice", "yard", day, day) for day in days]
