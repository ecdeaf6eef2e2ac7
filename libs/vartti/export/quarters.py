"""Unpacks postings into their quarters on the executors, so that Spark moves a day as one row and not as 96.

The rows are those of the view `posting_quarters`, which a test holds them against.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.schema import EXACT_EUR, KWH, Shape
from vartti.export.files.parts import Writer, WrittenFile
from vartti.lake.tables.settlement import INVOICE_LINES
from vartti.market.calendar import QUARTER, midnight
from vartti.market.datasets import BRP, DSO
from vartti.rules.arrays.arrow import Ints, integers, table_of, to_matrix
from vartti.rules.arrays.packed import unpacked
from vartti.rules.settlement.shapes import LEDGER_ARRAYS
from vartti.views.declared.settlement import POSTING_QUARTERS

BASIS = Shape(
    "basis",
    "A posted quarter, with its parties and its rate of VAT.",
    (
        POSTING_QUARTERS["run"],
        DSO,
        *POSTING_QUARTERS.pick("grid_area_id", "supplier_id"),
        BRP,
        *POSTING_QUARTERS.pick("metering_point_id", "kind", "reason", "day", "start"),
        *POSTING_QUARTERS.pick("booked_kwh", "corrected_kwh", "posted_before_kwh", "delta_kwh"),
        *POSTING_QUARTERS.pick("eur_per_mwh", "posted_before_eur", "amount_eur"),
        INVOICE_LINES["vat_pct"],
    ),
)
OF_THE_POSTING = (*BASIS.names[: BASIS.names.index("start")], "vat_pct")


@dataclass(frozen=True)
class ByQuarter:
    """Hands a writer the quarters of the postings that it is called with."""

    writer: Writer

    def __call__(self, party: str, part: int, postings: Iterator[pa.RecordBatch]) -> Iterator[WrittenFile]:
        yield from self.writer(party, part, filter(len, map(quarters_of, postings)))


def quarters_of(postings: pa.RecordBatch) -> pa.RecordBatch:
    """Gives a row of `BASIS` for each quarter in which the energy or its price differs from what was posted before."""
    arrays = [unpacked(postings[name]) for name in LEDGER_ARRAYS]
    booked, corrected, cents_mwh, before, before_cents_mwh = map(to_matrix, arrays)
    priced = to_matrix(pa.LargeListArray.from_arrays(arrays[2].offsets, arrays[2].values.is_valid())) == 1
    posted = (corrected - booked != before) | ((before != 0) & priced & (cents_mwh != before_cents_mwh))
    posting, position = np.nonzero(posted)
    booked, corrected, cents_mwh, before, before_cents_mwh = (
        matrix[posted] for matrix in (booked, corrected, cents_mwh, before, before_cents_mwh)
    )

    first_start = np.array([midnight(day) for day in integers(postings["day"]).tolist()], np.int64)
    first_start += QUARTER * integers(postings["first_quarter"])
    sign = np.where(pc.equal(postings["kind"], "production"), -1, 1)[posting]
    before_eur = _worth(sign * before, before_cents_mwh)
    price = BASIS["eur_per_mwh"].type.arrow
    columns = {
        **{name: postings[name].take(posting) for name in OF_THE_POSTING},
        "start": first_start[posting] + QUARTER * position,
        "booked_kwh": _whole(booked).view(KWH.arrow),
        "corrected_kwh": _whole(corrected).view(KWH.arrow),
        "posted_before_kwh": _whole(before).view(KWH.arrow),
        "delta_kwh": _whole(corrected - booked - before).view(KWH.arrow),
        "eur_per_mwh": pc.if_else(priced[posted], _whole(cents_mwh).view(price), None),
        "posted_before_eur": before_eur.view(EXACT_EUR.arrow),
        "amount_eur": pc.subtract(_worth(sign * (corrected - booked), cents_mwh), before_eur).view(EXACT_EUR.arrow),
    }
    return pa.RecordBatch.from_arrays(
        [column.combine_chunks() for column in table_of(BASIS.arrow_schema, columns).columns], schema=BASIS.arrow_schema
    )


def _whole(numbers: Ints, digits: int = 19) -> pa.Array:
    return pa.array(numbers).cast(pa.decimal128(19, 0)).view(pa.decimal128(digits, 0))


def _worth(micro_kwh: Ints, cents_mwh: Ints) -> pa.Array:
    """Multiplies energy by price into 10⁻¹¹ €, in 128 bits, since 64 could overflow."""
    return pc.multiply(_whole(micro_kwh), _whole(cents_mwh, digits=12))
