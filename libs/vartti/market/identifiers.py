"""The market's ids: GSRN for points, GLN for parties, EIC for grid areas. Each ends in a check character."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from stdnum import ean
from stdnum.eu import eic


def _is_gs1(text: str, digits: int) -> bool:
    return len(text) == digits and text.isascii() and text.isdigit() and ean.calc_check_digit(text[:-1]) == text[-1]


def is_gsrn(text: str) -> bool:
    return _is_gs1(text, 18)


def are_gsrns(ids: pa.Array) -> np.ndarray:
    """Does as `is_gsrn` for many ids at once."""
    valid = np.array(pc.match_substring_regex(ids, "^[0-9]{18}$"))
    digits = np.array(ids.filter(valid).cast(pa.int64()))[:, None] // 10 ** np.arange(18) % 10
    valid[valid] = digits @ np.tile([1, 3], 9) % 10 == 0
    return valid


def is_gln(text: str) -> bool:
    return _is_gs1(text, 13)


def is_eic(text: str) -> bool:
    # stdnum forgives spaces, and Vartti compares ids as they are written.
    return len(text) == 16 and bool(eic.is_valid(text))


def is_party_id(text: str) -> bool:
    return is_gln(text) or is_eic(text)


ID_CHECKS: dict[str, Callable[[str], bool]] = {
    **dict.fromkeys(("metering_point_id", "paired_point_id", "surplus_point_id"), is_gsrn),
    **dict.fromkeys(("supplier_id", "dso_id", "brp_id"), is_party_id),
    **dict.fromkeys(("grid_area_id", "from_grid_area_id"), is_eic),
}
"""By column. Contracts, customers and products have no national form of id."""
