"""What each party may send, row by row. tests/simulation/test_senders.py tries random ones."""

import pytest

from vartti.market.calendar import parse_day
from vartti.rules.senders.known import Known
from vartti.rules.senders.party import Party, Standing
from vartti.rules.senders.rights import judge

TODAY = parse_day("2026-06-20")
CLOSED, OLD = TODAY - 12, parse_day("2020-01-01")
MARKET = frozenset({"north", "south", "seller", "merged", "rival", "brp"})
NORTH = Party("north", frozenset({"north"}), frozenset({"N"}), True, False, MARKET)
SELLER = Party("seller", frozenset({"seller", "merged"}), frozenset(), False, True, MARKET)


def row(dataset, **cells):
    cells = {"dataset": dataset, "cancelled": False, "first_day": OLD, **cells}
    return {name: value for name, value in cells.items() if value is not None}


def point(name, area, **cells):
    return row("metering_points", metering_point_id=name, grid_area_id=area, **cells)


def sale(name, at, supplier, customer, **cells):
    return row("contracts", contract_id=name, metering_point_id=at, supplier_id=supplier, customer_id=customer, **cells)


def service(name, at, customer, product, **cells):
    ids = {"contract_id": name, "metering_point_id": at, "customer_id": customer, "product_id": product}
    return row("network_contracts", **ids, **cells)


def product(name, **cells):
    return row("sales_products", product_id=name, **cells)


def person(name, **cells):
    return row("parties", party_id=name, **cells)


LAKE = [
    *(point("home", "N"), point("flat", "N"), point("left", "N"), point("far", "S")),
    *(point("moved", "N"), point("moved", "S", first_day=TODAY - 100)),
    *(sale("own", "home", "merged", "ann"), sale("theirs", "flat", "rival", "bob")),
    sale("past", "left", "seller", "cid", last_day=TODAY - 300),
    *(row("network_products", product_id=side, dso_id=side) for side in ("north", "south")),
    *(service("home", "home", "ann", "north"), service("far", "far", "dan", "south")),
    *(product("shared"), product("rivals", supplier_id="rival"), product("old", supplier_id="merged")),
    row("communities", community_id="southern", surplus_point_id="far"),
    row("portfolio_members", portfolio_id="rivals", contract_id="theirs"),
    row("purchases", purchase_id="rivals", contract_id="theirs"),
    *map(person, ("ann", "bob", "cid", "dan")),
    person("eve", sent_by="seller"),
]
CASES = {
    "a new point": (NORTH, [point("new", "N")], "+"),
    "a point taken": (NORTH, [point("far", "N"), point("far", "N", first_day=TODAY)], "--"),
    "a point given away": (NORTH, [point("home", "S")], "-"),
    "the days before a point left": (NORTH, [point("moved", "N"), point("moved", "N", first_day=TODAY)], "+-"),
    "a plant behind a point that comes later": (NORTH, [point("a", "N", paired_point_id="b"), point("b", "N")], "++"),
    "a plant behind another's or nobody's": (
        NORTH,
        [point(x, "N", paired_point_id=y) for x, y in (("a", "far"), ("b", "c"))],
        "--",
    ),
    "joining another's community": (
        NORTH,
        [row("community_members", community_id="southern", metering_point_id="home")],
        "-",
    ),
    "another's tariff": (NORTH, [service("new", "flat", "bob", "south")], "-"),
    "a new period of another's tariff": (
        NORTH,
        [row("network_products", product_id="south", dso_id="north", first_day=TODAY)],
        "-",
    ),
    "cancelling another's contract": (NORTH, [row("network_contracts", contract_id="far", cancelled=True)], "-"),
    "a grid operator's customers": (NORTH, [person("ann"), person("dan"), person("nobody")], "+-+"),
    "accounts": (NORTH, [person(party) for party in ("north", "rival", "brp")], "---"),
    "a switch on the first open day": (SELLER, [sale("new", "flat", "seller", "bob", first_day=CLOSED + 1)], "+"),
    "a switch on the last closed day": (SELLER, [sale("new", "flat", "seller", "bob", first_day=CLOSED)], "-"),
    "leaving closed days": (SELLER, [sale("own", "home", "merged", "ann", last_day=CLOSED - 1)], "-"),
    "a renewal": (
        SELLER,
        [
            sale("own", "home", "merged", "ann", last_day=OLD + 9),
            sale("then", "home", "merged", "ann", first_day=OLD + 10),
        ],
        "++",
    ),
    "an end that a file's absent column keeps": (
        SELLER,
        [sale("past", "left", "seller", "cid", absent="last_day")],
        "+",
    ),
    "an end that an empty cell blanks": (SELLER, [sale("past", "left", "seller", "cid")], "-"),
    "a theft hidden behind a later version": (
        SELLER,
        [sale("new", "flat", "seller", "bob", first_day=day, registered_at=day) for day in (OLD + 1, TODAY)],
        "-+",
    ),
    "a theft by a value that a later version keeps": (
        SELLER,
        [
            sale("past", "left", "seller", "cid", first_day=TODAY, registered_at=1),
            sale("twin", "left", "seller", "cid", last_day=TODAY - 300, registered_at=2),
            sale("past", "left", "seller", "cid", absent="last_day", registered_at=3),
        ],
        "-++",
    ),
    "another's contract": (SELLER, [sale("theirs", "flat", "seller", "bob", first_day=TODAY)], "-"),
    "products": (SELLER, [product(name, first_day=TODAY) for name in ("new", "old", "rivals", "shared")], "++--"),
    "a product for another": (SELLER, [product("new", supplier_id="rival")], "-"),
    "purchases": (SELLER, [row("purchases", purchase_id=name, contract_id="own") for name in ("new", "rivals")], "+-"),
    "portfolios": (
        SELLER,
        [row("portfolio_members", portfolio_id=name, contract_id="own") for name in ("new", "rivals")],
        "+-",
    ),
    "a purchase for a new portfolio": (
        SELLER,
        [
            row("purchases", purchase_id="a", portfolio_id="new"),
            row("portfolio_members", portfolio_id="new", contract_id="own"),
            row("purchases", purchase_id="b", portfolio_id="empty"),
        ],
        "++-",
    ),
    "forecasts": (SELLER, [row("forecasts", metering_point_id=at, month="2026-07") for at in ("home", "flat")], "+-"),
    "a supplier's customers": (SELLER, [person(name) for name in ("ann", "bob", "cid", "eve")], "+--+"),
    "a customer who is won": (SELLER, [sale("new", "flat", "seller", "bob", first_day=TODAY), person("bob")], "++"),
    "a customer who is claimed": (SELLER, [sale("new", "flat", "seller", "dan", first_day=TODAY), person("dan")], "+-"),
    "a former customer who is claimed": (
        SELLER,
        [sale("new", "left", "seller", "cid", first_day=TODAY), person("cid")],
        "+-",
    ),
}


def verdicts(party, rows):
    standing = Standing(party, Known(one | {"load": 1} for one in LAKE), TODAY, CLOSED)
    sent = (one | {"load": 2, "line": line} for line, one in enumerate(rows))
    return sorted(judge(standing, sent), key=lambda verdict: verdict.row["line"])


@pytest.mark.parametrize("case", CASES)
def test_which_rows_pass(case):
    party, rows, passing = CASES[case]
    assert "".join("-" if reason else "+" for _, reason in verdicts(party, rows)) == passing


def test_a_product_gets_its_supplier():
    rows = [product("new"), product("old", first_day=TODAY)]
    assert [row["supplier_id"] for row, _ in verdicts(SELLER, rows)] == ["seller", "merged"]
