"""Ids with valid check characters that belong to nobody."""

from itertools import count

import numpy as np
from stdnum import ean, iban, luhn
from stdnum.eu import eic
from stdnum.fi import ytunnus

_EXAMPLES = "952"
"""The prefix that GS1 keeps for demonstrations."""


def gsrn(number: int) -> str:
    return _with_gs1_check(f"{_EXAMPLES}{number:014}")


def gsrn_numbers(numbers: np.ndarray) -> np.ndarray:
    """Returns what `gsrn` does, for millions at once and as integers."""
    body = int(_EXAMPLES) * 10**14 + numbers.astype(np.int64)
    weighted = sum(body // 10**place % 10 * (1 if place % 2 else 3) for place in range(17))
    return body * 10 + -weighted % 10


def gln(number: int) -> str:
    return _with_gs1_check(f"{_EXAMPLES}{number:09}")


def area_eic(number: int) -> str:
    # A code whose check character would be a hyphen is not valid, so another filler is tried.
    codes = (f"44Y-DEMO{filler}{number:06}" for filler in "-0")
    return next(code + check for code in codes if (check := eic.calc_check_digit(code)) != "-")


def business_id(number: int) -> str:
    # One number in eleven has no check digit.
    candidates = (f"{digits // 10}-{digits % 10}" for digits in count(99_900_000 + 100 * number))
    return next(filter(ytunnus.is_valid, candidates))


def bank_account(number: int) -> str:
    digits = f"999{number:010}"
    digits += luhn.calc_check_digit(digits)
    return f"FI{iban.calc_check_digits(f'FI00{digits}')}{digits}"


def _with_gs1_check(digits: str) -> str:
    return digits + ean.calc_check_digit(digits)
