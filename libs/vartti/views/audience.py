"""Who may see a view's rows. Each view declares that once, for `--party`, a catalog and `export --view`.

In the SQL here, `{parties}` stands for the reader's parties with their predecessors, and `{shown}` for the records that
the view shows, which `--as-of` narrows.
"""

from collections.abc import Callable
from dataclasses import dataclass

from vartti.common.schema import Shape, is_a
from vartti.market import datasets
from vartti.market.datasets import Dataset
from vartti.rules.history.periods import CONTRACT_TIES, period_end_sql
from vartti.rules.history.precedence import precedence_of, rank_sql
from vartti.rules.senders.customers import CUSTOMER_KEPT_DAYS
from vartti.spark.frames import finnish_day_sql

_TODAY = finnish_day_sql("current_timestamp()")
_MOST_SUCCESSIONS_IN_A_ROW = 50
_CONTRACTS = datasets.CONTRACTS, datasets.NETWORK_CONTRACTS


def current_sql(dataset: Dataset) -> str:
    """Returns SQL for each key's newest row, unless it is cancelled."""
    return f"""
        SELECT * FROM (
            SELECT *, {rank_sql(precedence_of(dataset), dataset.key)} AS rank
            FROM {{records}} JOIN {{loads}} USING (attempt) WHERE {is_a(dataset)})
        WHERE rank = 1 AND NOT cancelled"""


def _periods_sql(dataset: Dataset) -> str:
    """Returns SQL for the current rows that hold on some day, each with the `period_end` that a later one gives it."""
    is_contracts = dataset in _CONTRACTS
    entity = ["metering_point_id"] if is_contracts else [name for name in dataset.key if name != "first_day"]
    ties = CONTRACT_TIES if is_contracts else ()
    ended = f"SELECT *, {period_end_sql(*entity, ties=ties)} AS period_end FROM ({current_sql(dataset)})"
    return f"SELECT * FROM ({ended}) WHERE first_day <= period_end"


@dataclass(frozen=True)
class Audience:
    doc: str
    sql: str | None
    """Tests a row of the view. None: no party sees any."""
    withheld: tuple[str, ...] = ()
    """Columns that parties see as empty."""

    def __or__(self, other: "Audience") -> "Audience":
        return Audience(f"{self.doc}, or {other.doc}", f"{self.sql} OR {other.sql}", self.withheld + other.withheld)

    def rows_sql(self, parties: str) -> str:
        """Gives the test for some parties: a list of literals, or a query."""
        assert self.sql is not None
        return self.sql.replace("{parties}", parties).replace("{shown}", "{records}")

    def columns_sql(self, view: Shape) -> list[str]:
        """Gives what to select from the rows that pass the test, so that no condition of a reader's sees the others.

        Spark moves a condition as early as it can, and one that fails on a hidden row prints its value. It moves none
        past the generator that makes its column. `day` is left outside, so that a filter on it still skips files.
        """
        cells = (
            f"CAST(NULL AS {field.type.sql}) AS `{field.name}`" if field.name in self.withheld else f"`{field.name}`"
            for field in view.columns
            if field.name != "day"
        )
        return [*["day"] * ("day" in view.names), f"inline(array(struct({', '.join(cells)})))"]


PUBLIC = Audience("every party", "true")
OPERATORS = Audience("the lake's operators only", None)


def named_in(*columns: str) -> Audience:
    return Audience(f"the party in {' or '.join(columns)}", " OR ".join(f"{name} IN ({{parties}})" for name in columns))


def _among(column: str, query: str, doc: str) -> Audience:
    return Audience(doc, f"{column} IN ({query})")


_OWN_AREAS = f"""
    SELECT grid_area_id FROM (
        SELECT grid_area_id, max_by(dso_id, first_day) AS holder FROM ({current_sql(datasets.GRID_AREAS)})
        WHERE first_day <= {_TODAY} GROUP BY grid_area_id)
    WHERE holder IN ({{parties}})"""
_OWN_CONTRACTS = f"SELECT * FROM ({current_sql(datasets.CONTRACTS)}) WHERE supplier_id IN ({{parties}})"
_OWN_TARIFFS = f"SELECT product_id FROM ({current_sql(datasets.NETWORK_PRODUCTS)}) WHERE dso_id IN ({{parties}})"

AREAS_HOLDER = _among("grid_area_id", _OWN_AREAS, "the grid operator that holds the area")
CONTRACTS_SUPPLIER = _among("contract_id", f"SELECT contract_id FROM ({_OWN_CONTRACTS})", "the contract's supplier")
CUSTOMERS_SUPPLIER_THEN = Audience(
    "the customer's supplier at the point on some of those days",
    f"""EXISTS (SELECT 1 FROM (
            SELECT metering_point_id AS own_point, customer_id AS own_customer, first_day AS own_from,
                   period_end AS own_until
            FROM ({_periods_sql(datasets.CONTRACTS)}) WHERE supplier_id IN ({{parties}}))
        WHERE own_point = metering_point_id AND own_customer = customer_id
              AND own_from <= last_day AND first_day <= own_until)""",
)
_SALES_PRODUCTS = f"SELECT product_id FROM ({current_sql(datasets.SALES_PRODUCTS)})"
PRODUCTS_SELLER = _among(
    "product_id",
    f"""(SELECT product_id FROM ({_OWN_CONTRACTS}) EXCEPT {_SALES_PRODUCTS} WHERE supplier_id IS NOT NULL)
        UNION ALL {_SALES_PRODUCTS} WHERE supplier_id IN ({{parties}})""",
    "the product's supplier or, if it has none, a supplier that sells it",
)
TARIFFS_OWNER = _among("product_id", _OWN_TARIFFS, "the product's grid operator")
_OWN_MEMBERS = f"""
    SELECT * FROM (
        SELECT member.portfolio_id AS own_portfolio, greatest(member.first_day, sale.first_day) AS own_from,
               least(member.last_day, sale.period_end) AS own_until
        FROM ({current_sql(datasets.PORTFOLIO_MEMBERS)}) member
        JOIN ({_periods_sql(datasets.CONTRACTS)}) sale ON member.contract_id = sale.contract_id
        WHERE sale.supplier_id IN ({{parties}}))
    WHERE own_from <= own_until"""
PORTFOLIOS_SUPPLIER = Audience(
    "a supplier with a member in the portfolio on some of those days",
    f"""EXISTS (SELECT 1 FROM ({_OWN_MEMBERS})
                WHERE own_portfolio = portfolio_id AND own_from <= last_day AND first_day <= own_until)""",
)


def _customers_sql(contracts: Dataset) -> str:
    """Returns SQL for who has a contract at each point today, or had one within six weeks. It ends in a condition."""
    return f"""
        SELECT metering_point_id, customer_id FROM ({_periods_sql(contracts)})
        WHERE first_day <= {_TODAY} AND date_sub({_TODAY}, {CUSTOMER_KEPT_DAYS}) <= period_end"""


_SALES, _NETWORK = map(_customers_sql, _CONTRACTS)
_FROM_OTHERS = "(SELECT * FROM {records} WHERE NOT coalesce(sent_by IN ({parties}), false))"
_BY_OTHERS_WORD = f"{_SALES} UNION ALL {_NETWORK}".replace("{records}", _FROM_OTHERS)
CUSTOMERS_SELLER = _among(
    "party_id",
    f"""SELECT customer_id FROM (
            ({_SALES} AND supplier_id IN ({{parties}}) UNION ALL {_NETWORK} AND {TARIFFS_OWNER.sql})
            INTERSECT ({_BY_OTHERS_WORD}))""",
    "a customer's supplier or grid operator, until six weeks after their contract, if someone else has sent a contract "
    "of that customer at that point",
)


def _on_days(dataset: Dataset, is_theirs: str, doc: str, point: str, first: str, last: str) -> Audience:
    periods = f"""
        SELECT metering_point_id AS own_point, first_day AS own_from, period_end AS own_until
        FROM ({_periods_sql(dataset)}) WHERE {is_theirs}"""
    overlaps = f"own_point = {point} AND {first} <= own_until AND own_from <= coalesce({last}, own_from)"
    return Audience(doc, f"EXISTS (SELECT 1 FROM ({periods}) WHERE {overlaps})")


def points_dso(first: str = "day", last: str = "day", point: str = "metering_point_id") -> Audience:
    """Lets a grid operator see a point's days in its areas or on their borders. A row of several days needs one."""
    is_theirs = f"grid_area_id IN ({_OWN_AREAS}) OR (kind = 'exchange' AND from_grid_area_id IN ({_OWN_AREAS}))"
    return _on_days(datasets.METERING_POINTS, is_theirs, "the grid operator of the point's area", point, first, last)


def points_parties(first: str = "day", last: str = "day") -> Audience:
    """Lets the supplier see a point's days too, as far as its contracts cover them."""
    is_theirs, doc = "supplier_id IN ({parties})", "the supplier of those days"
    return _on_days(datasets.CONTRACTS, is_theirs, doc, "metering_point_id", first, last) | points_dso(first, last)


def while_it_holds(dataset: Dataset, audience_of_days: Callable[[str, str], Audience]) -> Audience:
    """Judges a row of periods by the days on which it holds, since a later row ends one that has no last day."""
    audience, key = audience_of_days("first_day", "period_end"), ", ".join(dataset.key)
    shown = _periods_sql(dataset).replace("{records}", "{shown}")
    return Audience(audience.doc, f"({key}) IN (SELECT {key} FROM ({shown}) WHERE {audience.sql})")


USERS_PARTIES_SQL = f"""
    SELECT explode(aggregate(sequence(1, least(size(links), {_MOST_SUCCESSIONS_IN_A_ROW}) + 1), own, (found, step) ->
        array_union(found, transform(
            filter(links, link -> array_contains(found, link.successor_id)), link -> link.party_id))))
    FROM (SELECT collect_set(party_id) AS own FROM ({current_sql(datasets.PARTY_USERS)})
          WHERE lower(`user`) = lower(current_user()))
    CROSS JOIN (SELECT collect_list(struct(party_id, successor_id)) AS links FROM ({current_sql(datasets.SUCCESSIONS)})
                WHERE first_day <= {_TODAY})"""
"""The parties of the user who asks, with their predecessors."""
