from decimal import Decimal

import pyarrow as pa

from tests.nightly.files import hours, records_of, values, versions_of
from tests.rules.records import fetched
from vartti.config.load import load_conf
from vartti.market.calendar import parse_day
from vartti.rules.advice.products import ProductQuoteKernel
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.billing.tariffs import Catalogue
from vartti.rules.history.prices import Prices

DAYS = "2024-08-31..2024-09-01"


def test_each_month_has_its_own_vat_and_the_points_tax_class_and_tells_of_lacking_prices():
    prices = records_of(prices=["start,resolution,eur_per_mwh", *(f"{start},PT1H,100" for start in hours(DAYS)[:-1])])
    products = {
        "sales_products": "product_id,first_day,kind spot,2024-01-01,spot",
        "network_products": "product_id,first_day,dso_id,basic_eur,peak_c_kwh net,2024-01-01,dso,93,1",
    }
    reference = {name: plain_rows(records_of(**{name: text})) for name, text in products.items()}
    catalogue = Catalogue.of(load_conf().parameters, Prices.of(prices), reference | {"grid_areas": []})
    records = records_of(
        metering_points="metering_point_id,first_day,grid_area_id,kind a,2024-01-01,area,consumption",
        network_contracts="""contract_id,metering_point_id,customer_id,product_id,tax_class,first_day
            n,a,x,y,2,2024-01-01""",
    )
    priced = plain_rows(
        ProductQuoteKernel("a", catalogue, {1: 1}, {})(versions_of(values("a", DAYS, "10")), fetched(records))
    )
    assert [(row["product_id"], row["net_eur"], row["gross_eur"], row["unpriced_days"]) for row in priced] == [
        ("spot", Decimal("24.00"), Decimal("29.76"), []),
        ("net", Decimal("5.55"), Decimal("6.88"), []),
        ("spot", Decimal("23.00"), Decimal("28.87"), [parse_day("2024-09-01")]),
        ("net", Decimal("5.65"), Decimal("7.09"), []),
    ]


def test_an_empty_catalogue_prices_nothing():
    nothing = dict.fromkeys(("sales_products", "network_products", "grid_areas"), ())
    catalogue = Catalogue.of(load_conf().parameters, Prices.of(pa.table({})), nothing)
    records = records_of(metering_points="metering_point_id,first_day,grid_area_id,kind a,2024-01-01,area,consumption")
    assert not plain_rows(
        ProductQuoteKernel("a", catalogue, {1: 1}, {})(versions_of(values("a", DAYS, "10")), fetched(records))
    )
