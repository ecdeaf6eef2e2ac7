from decimal import Decimal
from fractions import Fraction

from tests.nightly.files import records_of
from vartti.market.calendar import parse_day
from vartti.rules.advice.unwinding import unwindings
from vartti.rules.arrays.arrow import plain_rows

PURCHASES = """
    purchase_id,contract_id,first_day,last_day,kw,price_c_kwh,purchased_at,unwound_from,unwound_kw,unwind_price_c_kwh
    over,c,2025-01-01,2025-10-25,1,6,2024-01-01T00:00:00Z,,,
    running,c,2025-01-01,2025-10-27,2,6,2024-01-01T00:00:00Z,,,
    halved,c,2025-01-01,2025-10-27,2,3,2024-01-01T00:00:00Z,2025-10-27,1,5
    sold,c,2025-01-01,2025-12-31,2,6,2024-01-01T00:00:00Z,2025-10-01,,5
    ahead,c,2026-03-29,2026-03-29,1,4.5,2024-01-01T00:00:00Z,,,"""


def test_only_the_power_still_to_be_delivered_is_sold_back_hour_by_hour():
    sold = unwindings(plain_rows(records_of(purchases=PURCHASES)), parse_day("2025-10-26"), Decimal(4))
    assert [(one.purchase["purchase_id"], one.kwh, one.eur) for one in sold] == [
        ("running", 2 * (25 + 24), Fraction("1.96")),
        ("halved", 2 * 25 + 24, Fraction("-0.74")),
        ("ahead", 23, Fraction("0.115")),
    ]
