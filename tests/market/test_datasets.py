from vartti.market.datasets import DATASETS


def test_no_column_with_a_default_is_added():
    """A default would change the digest of a file that was loaded before, so the file would load again."""
    columns = ((dataset.name, column) for dataset in DATASETS.values() for column in dataset.columns)
    assert {f"{name}.{one.name}" for name, one in columns if one.default is not None and one.name != "cancelled"} == {
        *("contracts.customer_kind", "parties.language", "sales_products.pricing_period"),
        *("metering_points.disconnected", "metering_points.high_voltage", "metering_points.method"),
        *("network_contracts.customer_kind", "network_contracts.tax_class"),
        *("network_products.applies_to", "network_products.power_division", "network_products.time_division"),
    }
