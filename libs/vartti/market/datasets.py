"""The input datasets. Readers, the lake's tables, the views and the documentation are all made from these."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, Literal

from vartti.common.schema import DAY, FLAG, INSTANT, INT, PERCENT, TEXT, Column, Shape, Type, decimal
from vartti.market.quality import QUALITY_NAMES

C_KWH = decimal(12, 4)
PRICE_EUR = decimal(14, 4)
KW = decimal(12, 3)
INPUT_KWH = decimal(15, 6)
"""Under 10⁹ kWh, so that sums of thousands of values fit 64 bits."""


class SentBy(Enum):
    """Who may put a dataset in the inbox. A sender with no party may be given any dataset but the operator's."""

    OPERATOR = "nobody, since the lake's operator decides it"
    NO_PARTY = "a sender with no party, and no other"
    POINTS_DSO = "a grid operator, in the areas that it holds"
    PRODUCTS_DSO = "a grid operator, for its own products"
    NAMED_SUPPLIER = "the supplier that it names, unless that changes who supplies a closed day"
    PRODUCTS_SUPPLIER = "a supplier, for its own products"
    CONTRACTS_SUPPLIER = "a supplier, for its own contracts"
    CUSTOMERS_PARTY = "a grid operator or supplier, for its own customers and those who have no row"


@dataclass(frozen=True)
class Dataset(Shape):
    key: tuple[str, ...]
    family: Literal["measurements", "master", "reference"]
    """The first two are versioned by `registered_at`. In the last, the newest load wins."""
    sent_by: SentBy = SentBy.OPERATOR


def _optional(name: str, type: Type, doc: str, **more: Any) -> Column:
    return Column(name, type, doc, optional=True, **more)


def _flag(name: str, doc: str) -> Column:
    return _optional(name, FLAG, doc, default=False)


def _choice(name: str, doc: str, *choices: str) -> Column:
    """Declares an optional code, whose first choice is the default."""
    return _optional(name, TEXT, doc, choices=choices, default=choices[0])


POINT = Column("metering_point_id", TEXT, "The metering point, usually a GSRN.")
AREA = Column("grid_area_id", TEXT, "The grid area, usually an EIC.")
SUPPLIER = Column("supplier_id", TEXT, "The supplier, usually a GLN.")
DSO = Column("dso_id", TEXT, "The grid operator, usually a GLN.")
BRP = Column("brp_id", TEXT, "The balance responsible party.")
DELIVERY_DAY = Column("day", DAY, "The Finnish calendar day of delivery.")
CUSTOMER = Column("customer_id", TEXT, "The customer.")
CONTRACT = Column("contract_id", TEXT, "The contract. An id belongs to one point.")
PRODUCT = Column("product_id", TEXT, "The product.")
COMMUNITY = Column("community_id", TEXT, "The energy community.")
FIRST_DAY = Column("first_day", DAY, "The first day, included.")
LAST_DAY = _optional("last_day", DAY, "The last day, included. Empty while no end is known.")
START = Column("start", INSTANT, "The start of the interval.")
RESOLUTION = Column("resolution", TEXT, "The length of the interval.", choices=("PT15M", "PT1H"))
REGISTERED_AT = _optional("registered_at", INSTANT, "When the row became known to the market.")
CANCELLED = _flag("cancelled", "Removes the key.")
_CUSTOMER_KIND = _choice("customer_kind", "Decides VAT on credits, and the ten-year limit.", "consumer", "business")
_PRODUCT_NAME = _optional("name", TEXT, "What bills call it. If empty, they show its id.")
ADDRESS = (
    _optional("street", TEXT, "Its street address."),
    _optional("post_code", TEXT, "Its post code."),
    _optional("town", TEXT, "Its town."),
)
DIVISIONS = ("none", "day", "winter")
SELLING = ("spot", "fixed")
"""The kinds of sales product that consumption can be billed on."""


def _master(name: str, doc: str, key: str, sent_by: SentBy, *columns: Column) -> Dataset:
    return Dataset(name, doc, (*columns, REGISTERED_AT, CANCELLED), tuple(key.split()), "master", sent_by)


def _reference(name: str, doc: str, key: str, sent_by: SentBy, *columns: Column) -> Dataset:
    return Dataset(name, doc, (*columns, CANCELLED), tuple(key.split()), "reference", sent_by)


MEASUREMENTS = Dataset(
    "measurements",
    "Meter values. They win quarter by quarter, and an hour counts as four quarters.",
    (
        POINT,
        START,
        RESOLUTION,
        _optional("kwh", INPUT_KWH, "The interval's energy.", least=0),
        _optional("quality", TEXT, "If empty: ok, or missing where there is no kwh.", choices=QUALITY_NAMES[1:]),
        REGISTERED_AT,
        _optional(
            "to_area_id", TEXT, "Of an exchange value that names its direction: the area that the energy enters."
        ),
        _optional("from_area_id", TEXT, "The area that it leaves. Values of two directions never replace each other."),
    ),
    ("metering_point_id", "start"),
    "measurements",
    SentBy.POINTS_DSO,
)
DIRECTION = ("to_area_id", "from_area_id")
METERING_POINTS = _master(
    "metering_points",
    "Where a point is, and what it measures.",
    "metering_point_id first_day",
    SentBy.POINTS_DSO,
    POINT,
    FIRST_DAY,
    LAST_DAY,
    AREA,
    Column("kind", TEXT, "What the point measures.", choices=("consumption", "production", "exchange")),
    _choice("method", "How its values come about.", "interval", "load_profile"),
    _flag("high_voltage", "Such points are outside correction settlement."),
    _flag("disconnected", "A disconnected member takes no share of its community's production."),
    _optional("connection_id", TEXT, "The grid connection that the point is behind."),
    _optional("fuse_a", INT, "The main fuse, in amperes.", least=0),
    _optional("annual_kwh", decimal(18, 6), "The estimate of a year's energy.", least=0),
    _optional("plant_kva", KW, "A production point's rated power.", least=0),
    _optional("paired_point_id", TEXT, "For a production point, the consumption point behind the same meter."),
    _optional("from_grid_area_id", TEXT, "For an exchange point, the area that the energy leaves."),
    _optional("netted", FLAG, "Whether a plant is netted, if Datahub has said. Empty: its `plant_kva` decides."),
    *ADDRESS,
)
CONTRACTS = _master(
    "contracts",
    "Sales contracts: who supplies whom at a point.",
    "contract_id",
    SentBy.NAMED_SUPPLIER,
    CONTRACT,
    POINT,
    SUPPLIER,
    CUSTOMER,
    _CUSTOMER_KIND,
    replace(PRODUCT, optional=True, doc="The sales product. A contract without one gets no bill."),
    FIRST_DAY,
    LAST_DAY,
)
BALANCE_SUPPLIERS = _master(
    "balance_suppliers",
    "Whose balance a point is in, where that is not its contract's supplier.",
    "metering_point_id first_day",
    SentBy.NO_PARTY,
    POINT,
    FIRST_DAY,
    LAST_DAY,
    replace(SUPPLIER, optional=True, doc="Empty puts the energy in the grid operator's losses."),
)
COMMUNITIES = _master(
    "communities",
    "Energy communities.",
    "community_id first_day",
    SentBy.POINTS_DSO,
    COMMUNITY,
    FIRST_DAY,
    LAST_DAY,
    Column("model", TEXT, "Unused shares go to the surplus point, or stay with the member.", choices=("SMA", "SMB")),
    Column("surplus_point_id", TEXT, "The plant that is credited with what no member gets."),
)
COMMUNITY_MEMBERS = _master(
    "community_members",
    "A community's plants and consumers.",
    "community_id metering_point_id first_day",
    SentBy.POINTS_DSO,
    COMMUNITY,
    POINT,
    FIRST_DAY,
    LAST_DAY,
    _optional("share_pct", PERCENT, "A consumption member's share of the production.", least=0, most=100),
)
PRICES = Dataset(
    "prices",
    "Finnish day-ahead prices. One that differs from a stored price needs --replace.",
    (START, RESOLUTION, Column("eur_per_mwh", decimal(8, 2), "The spot price, without VAT.")),
    ("start",),
    "reference",
    SentBy.NO_PARTY,
)
GRID_AREAS = _reference(
    "grid_areas",
    "Who operates each grid area.",
    "grid_area_id first_day",
    SentBy.NO_PARTY,
    AREA,
    FIRST_DAY,
    LAST_DAY,
    DSO,
    _optional("public_product_id", TEXT, "The sales product at which the grid operator corrects customers' energy."),
)
BALANCE_RESPONSIBILITY = _reference(
    "balance_responsibility",
    "Who answers for a supplier's balance in an area.",
    "supplier_id grid_area_id first_day",
    SentBy.NO_PARTY,
    SUPPLIER,
    AREA,
    FIRST_DAY,
    LAST_DAY,
    BRP,
)
PARTIES = _reference(
    "parties",
    "Names, addresses and terms of those who send or get invoices.",
    "party_id",
    SentBy.CUSTOMERS_PARTY,
    Column("party_id", TEXT, "A grid operator, supplier, balance responsible party or customer."),
    Column("name", TEXT, "Its name."),
    _optional("business_id", TEXT, "Its Finnish business id."),
    *ADDRESS,
    _optional("iban", TEXT, "The account that its invoices are paid to."),
    _optional("bic", TEXT, "That account's bank."),
    _optional("einvoice_address", TEXT, "Its address for electronic invoices."),
    _optional("einvoice_operator", TEXT, "The operator that carries them."),
    _choice("language", "The language of what it is sent.", "fi", "sv", "en"),
    _optional("payment_days", INT, "Its term of payment.", least=0, most=366),
    _optional("number_prefix", TEXT, "What its invoice numbers start with."),
    _optional("min_credit_eur", decimal(14, 2), "The least that it credits on an ended contract.", least=0),
    _optional("min_charge_eur", decimal(14, 2), "The least that it charges on one; no lower than that.", least=0),
    _optional("country", TEXT, "Its country's two letters. FI if empty."),
    _optional("email", TEXT, "Its e-mail address."),
    _optional(
        "reverse_charge", FLAG, "A supplier with no establishment in Finland. Settlements invoice it without VAT."
    ),
    _optional("phone", TEXT, "Its telephone number."),
    _optional("bill_note", TEXT, "A text of its own, on each document that it sends."),
    _optional("einvoice_payment_id", TEXT, "The subject of invoicing that it has registered with consumers' banks."),
)
SALES_PRODUCTS = _reference(
    "sales_products",
    "Suppliers' prices, without VAT.",
    "product_id first_day",
    SentBy.PRODUCTS_SUPPLIER,
    PRODUCT,
    FIRST_DAY,
    LAST_DAY,
    Column("kind", TEXT, "How energy is priced. buyback pays spot for production.", choices=(*SELLING, "buyback")),
    _choice("pricing_period", "With PT1H, spot is the mean of the clock hour.", "PT15M", "PT1H"),
    _optional("price_c_kwh", C_KWH, "The price of a fixed product."),
    _optional("margin_c_kwh", C_KWH, "The supplier's margin."),
    _optional("balance_fee_c_kwh", C_KWH, "Fingrid's balance fee, passed on."),
    _optional("monthly_fee_eur", PRICE_EUR, "The fee for a whole month."),
    _optional("announced_on", DAY, "When customers were told of these prices."),
    replace(SUPPLIER, optional=True, doc="The supplier whose own product it is. If empty, any contract may use it."),
    _PRODUCT_NAME,
)
PURCHASES = _reference(
    "purchases",
    "Power bought in advance at a fixed price, for a contract or a portfolio.",
    "purchase_id",
    SentBy.CONTRACTS_SUPPLIER,
    Column("purchase_id", TEXT, "The purchase."),
    replace(CONTRACT, optional=True, doc="The sales contract that it is for."),
    _optional("portfolio_id", TEXT, "Or the portfolio that it is for."),
    FIRST_DAY,
    replace(LAST_DAY, optional=False, doc="The last day, included."),
    Column("kw", KW, "The power bought.", least=0),
    Column("price_c_kwh", C_KWH, "Its price."),
    Column("purchased_at", INSTANT, "When it was bought."),
    _optional("unwound_from", DAY, "The first day that is sold back."),
    _optional("unwound_kw", KW, "The power sold back, if not all.", least=0),
    _optional("unwind_price_c_kwh", C_KWH, "The price that it is sold back at."),
    _optional("unwind_fee_eur", PRICE_EUR, "The service fee for that.", least=0),
)
PORTFOLIO_MEMBERS = _reference(
    "portfolio_members",
    "Contracts that share a portfolio's purchases.",
    "portfolio_id contract_id first_day",
    SentBy.CONTRACTS_SUPPLIER,
    Column("portfolio_id", TEXT, "The portfolio."),
    CONTRACT,
    FIRST_DAY,
    LAST_DAY,
)
FORECASTS = _reference(
    "forecasts",
    "Customers' own forecasts.",
    "metering_point_id month",
    SentBy.CONTRACTS_SUPPLIER,
    POINT,
    Column("month", TEXT, "The month, as 2026-01."),
    Column("kwh", INPUT_KWH, "The month's energy.", least=0),
)
NETWORK_PRODUCTS = _reference(
    "network_products",
    "Grid operators' tariffs, without VAT. An id belongs to one grid operator.",
    "product_id first_day",
    SentBy.PRODUCTS_DSO,
    PRODUCT,
    FIRST_DAY,
    LAST_DAY,
    DSO,
    _choice("applies_to", "The points that it is for.", "consumption", "production", "storage"),
    _optional("min_fuse_a", INT, "The smallest fuse that it is for.", least=0),
    _optional("max_fuse_a", INT, "The largest fuse that it is for.", least=0),
    Column("basic_eur", PRICE_EUR, "The basic fee for a whole month."),
    _optional("multi_point_min", INT, "Consumption points on a connection from which the next fee holds.", least=1),
    _optional("multi_point_basic_eur", PRICE_EUR, "The basic fee on such a connection."),
    _choice("time_division", "When the peak price holds.", *DIVISIONS),
    Column("peak_c_kwh", C_KWH, "The price inside the time division."),
    _optional("other_c_kwh", C_KWH, "The price outside it. If empty, the same."),
    _optional("power_eur_kw", PRICE_EUR, "The price of the month's highest clock hour."),
    _optional("power_threshold_kw", KW, "The power that is free of that charge.", least=0),
    _choice("power_division", "The hours that count for it.", *DIVISIONS),
    _PRODUCT_NAME,
)
NETWORK_CONTRACTS = _reference(
    "network_contracts",
    "Contracts for network service.",
    "contract_id",
    SentBy.POINTS_DSO,
    CONTRACT,
    POINT,
    CUSTOMER,
    _CUSTOMER_KIND,
    PRODUCT,
    _optional("tax_class", INT, "The class of electricity tax.", default=1, least=1, most=2),
    FIRST_DAY,
    LAST_DAY,
)
CUSTOMER_PRICES = _reference(
    "customer_prices",
    "What a customer has shown that they paid an earlier supplier: a price or a product.",
    "metering_point_id first_day",
    SentBy.POINTS_DSO,
    POINT,
    FIRST_DAY,
    LAST_DAY,
    _optional("price_c_kwh", C_KWH, "The price."),
    replace(PRODUCT, optional=True, doc="Or the sales product."),
)

SUCCESSIONS = _reference(
    "successions",
    "Who carries on for a supplier that has merged, or for a customer whose id has changed.",
    "party_id",
    SentBy.OPERATOR,
    Column("party_id", TEXT, "The supplier or customer."),
    Column("successor_id", TEXT, "Its successor, which may have one of its own."),
    FIRST_DAY,
)

HOLDS = _reference(
    "holds",
    "Days of a point that settlements leave unposted while they are disputed. Cancel the row to let them through.",
    "metering_point_id first_day",
    SentBy.OPERATOR,
    POINT,
    FIRST_DAY,
    LAST_DAY,
    Column("reason", TEXT, "Why. The supplier's statement shows it."),
)

WAIVERS = _reference(
    "waivers",
    "Days for which a customer is not charged a correction. A credit is paid all the same.",
    "metering_point_id customer_id first_day",
    SentBy.OPERATOR,
    POINT,
    CUSTOMER,
    FIRST_DAY,
    replace(LAST_DAY, optional=False, doc="The last day, included."),
    _optional("biller_id", TEXT, "The supplier or grid operator that waives its charge. If empty, all do."),
    Column("reason", TEXT, "Why."),
)

PARTY_USERS = _reference(
    "party_users",
    "Who may read a party's rows through a catalog.",
    "user party_id",
    SentBy.OPERATOR,
    Column("user", TEXT, "The platform's user, as `current_user()` gives it. Letter case does not matter."),
    Column("party_id", TEXT, "The party."),
)

SENDERS = _reference(
    "senders",
    "Whose each subfolder of the inbox is. One that is named by a known grid operator's or supplier's id needs no row.",
    "sender",
    SentBy.OPERATOR,
    Column("sender", TEXT, "The subfolder's name."),
    _optional("party_id", TEXT, "The grid operator or supplier whose rights it has."),
    _optional("datasets", TEXT, "Or the datasets of which it may send any row, with spaces between, or `all`."),
    _optional("options", TEXT, "Flags of `ingest` that say how to read its files, such as `--unit MWh`."),
)

MASTER_DATASETS = (METERING_POINTS, CONTRACTS, BALANCE_SUPPLIERS, COMMUNITIES, COMMUNITY_MEMBERS)
REFERENCE_DATASETS = (
    PRICES,
    GRID_AREAS,
    BALANCE_RESPONSIBILITY,
    PARTIES,
    SALES_PRODUCTS,
    PURCHASES,
    PORTFOLIO_MEMBERS,
    FORECASTS,
    NETWORK_PRODUCTS,
    NETWORK_CONTRACTS,
    CUSTOMER_PRICES,
    SUCCESSIONS,
    HOLDS,
    WAIVERS,
    PARTY_USERS,
    SENDERS,
)
DATASETS = {dataset.name: dataset for dataset in (MEASUREMENTS, *MASTER_DATASETS, *REFERENCE_DATASETS)}
SENDABLE = [name for name, dataset in DATASETS.items() if dataset.sent_by is not SentBy.OPERATOR]
"""All that the inbox takes."""
