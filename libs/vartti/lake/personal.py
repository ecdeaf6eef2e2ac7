"""Which stored columns hold a person's details, and how they are found in texts."""

import re
from collections.abc import Collection

from pyspark.sql import Column
from pyspark.sql import functions as F

from vartti.common.schema import is_a
from vartti.market.datasets import ADDRESS, DATASETS, METERING_POINTS, PARTIES
from vartti.spark.frames import text_sql

ERASED = "[erased]"
IDENTIFYING = ("name", "street", "email", "iban", "business_id", "einvoice_address", "phone")
"""The details that are looked for in texts too. Many share the others."""
DETAILS = (*IDENTIFYING, "post_code", "town", "country", "bic", "einvoice_operator", "bill_note", "einvoice_payment_id")
OF_A_HOME = tuple(column.name for column in ADDRESS)
"""The details that a customer's metering point has too."""
FREE_TEXT = frozenset({*DETAILS, "reason", "hold_reason", "row", "message", "text", "details", "file", "path", "user"})
"""Delta keeps no statistics of these, since its log would hold each file's least and greatest."""


def pattern_of(texts: Collection[str]) -> str:
    """Matches any of the texts as whole words, in any letter case. Python and Spark read it alike."""
    longest_first = sorted(texts, key=len, reverse=True)
    return f"(?iu)(?<![A-Za-z0-9])(?:{'|'.join(map(re.escape, longest_first))})(?![A-Za-z0-9])"


def pattern_of_blanked(text: str) -> str:
    """Matches the whole of any text that an erasure could have made into this one."""
    return f"(?s)^{'.+'.join(map(re.escape, text.split(ERASED)))}$"


def cell_pattern_of(ids: Collection[str]) -> str:
    """Matches any of the ids as a whole cell, so that a short one is not found in a number or a time."""
    return f"(?<![A-Za-z0-9.:_-])(?:{'|'.join(map(re.escape, sorted(ids)))})(?![A-Za-z0-9.:_-])"


def names_a_customer_sql(customer_ids: Collection[str]) -> str:
    """Tests whether a row of `quarantine` is about one of them."""
    about_people = (dataset for dataset in DATASETS.values() if {"party_id", "customer_id"} & set(dataset.names))
    return f"{is_a(*about_people)} AND `row` RLIKE {text_sql(cell_pattern_of(customer_ids))}"


def is_party(customer_ids: Collection[str]) -> Column:
    return F.expr(is_a(PARTIES)) & F.col("party_id").isin(sorted(customer_ids))


def is_point(point_ids: Collection[str]) -> Column:
    return F.expr(is_a(METERING_POINTS)) & F.col("metering_point_id").isin(sorted(point_ids))
