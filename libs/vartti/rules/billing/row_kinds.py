"""The kinds of row that a billing's kernels take and give, besides those of the datasets."""

from vartti.common.schema import RowKind


class BillRow:
    """The kinds of row in `BILLING_WORK`. The first five are stored in the table `bills`."""

    ENERGY = RowKind("energy")
    NETWORK = RowKind("network")
    PRODUCTION = RowKind("production")
    CANCELLATIONS = RowKind("cancellations")
    LEFT_OUT = RowKind("left_out")
    WEIGHTS = RowKind("weights")
    """The energy of a portfolio's member."""
    WITHOUT_PRODUCT = RowKind("without_product")
    """A contract that has days in the month and no product. Its `note` is the kind of bill."""
    PASSED_OVER = RowKind("passed_over")
    """A plant's contract that does not buy its production."""
    TOO_LATE = RowKind("too_late")
    """Production that was registered after its bill's limits."""
    NOTES = RowKind("notes")


BILL_KINDS = (BillRow.ENERGY, BillRow.NETWORK, BillRow.PRODUCTION)
EARLIER_BILLS = RowKind("earlier_bills")
"""What the month's billings have stored."""
CONNECTIONS = RowKind("connections")
"""How many consumption points a grid connection has on each day."""
