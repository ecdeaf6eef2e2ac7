"""A kernel cannot mistake rows that nobody fetched for rows that the lake lacks."""

import pyarrow as pa
import pytest

from vartti.market.datasets import CONTRACTS, HOLDS, WAIVERS
from vartti.rules.arrays.records import Records


def test_a_dataset_that_was_not_fetched_raises():
    records = Records(pa.table({"dataset": ["contracts"]}), {"contracts", "holds"})
    assert (len(records[CONTRACTS]), len(records[HOLDS])) == (1, 0)
    with pytest.raises(KeyError, match="waivers, which was not fetched"):
        records[WAIVERS]
