from vartti.rules.settlement.shapes import ACCOUNT_KEY
from vartti.spark.frames import rows_of


def test_posting_quarters_add_up_exactly_to_postings(case_lake):
    lake = case_lake("edges")
    sums = {}
    for row in rows_of(lake.view("posting_quarters")):
        owed_kwh = row["corrected_kwh"] - row["booked_kwh"]
        worth = owed_kwh * row["eur_per_mwh"] / 1000 * (-1 if row["kind"] == "production" else 1)
        assert (row["delta_kwh"], row["amount_eur"]) == (
            owed_kwh - row["posted_before_kwh"],
            worth - row["posted_before_eur"],
        )
        kwh, eur = sums.get(key := tuple(row[name] for name in ("run", *ACCOUNT_KEY)), (0, 0))
        sums[key] = kwh + row["delta_kwh"], eur + row["amount_eur"]
    postings = rows_of(lake.view("postings"))
    assert len(postings) == 50
    assert sums == {
        tuple(row[name] for name in ("run", *ACCOUNT_KEY)): (row["delta_kwh"], row["amount_eur"]) for row in postings
    }


def test_unsettled_changes_name_their_rules(case_lake):
    rows = rows_of(case_lake("edges").view("unsettled_changes"))
    first, later = (
        {
            (row["metering_point_id"], row["rule"], row["delta_kwh"])
            for row in rows
            if (row["run"] == "2024-09-30") == is_first
        }
        for is_first in (True, False)
    )
    assert first == {
        *((point, "six_week_limit", 2) for point in ("day-43", "moved", "gap")),
        ("half-in-time", "six_week_limit", 25),
        ("contract-found", "six_week_limit", 6),
        ("leap-day-late", "three_year_limit", 2),
        ("exchange", "exchange_point", 2),
        ("really-exchange", "exchange_point", 1),
        ("high-voltage", "high_voltage", 2),
        ("load-profile", "load_profile", 2),
        ("vacant", "no_contract", 2),
    }
    # A later run that looks at a day again lists its unpaid change again.
    assert later - first == {("backdated-end", "six_week_limit", 6)}
