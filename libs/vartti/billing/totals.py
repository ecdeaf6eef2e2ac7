"""Sums a run's rows in one pass, for all that the driver needs: sums by sender, notes, and where numbers start."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.schema import INT, LONG, TEXT, Column, RowKind, Shape, is_a
from vartti.market.calendar import Day, span_text, stretches
from vartti.market.money import exact_sum
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.billing import notes
from vartti.rules.billing.row_kinds import BillRow
from vartti.spark.frames import frame_of, union_all

_LANES = 64
"""A sender's documents are numbered in this many parts at once, so that no one task has to sort them all."""
_STARTS = Shape(
    "starts",
    "Where each lane's ordinals start.",
    (Column("sender_id", TEXT, "The sender."), Column("lane", INT, "The lane."), Column("start", LONG, "From 0.")),
)


class RunTotals:
    def __init__(self, rows: DataFrame, numbered_sql: str, order: Sequence[str], kind_sql: str = "dataset") -> None:
        """Sums the rows. `numbered_sql` picks those that get a number, in `order`; `kind_sql` groups the sums."""
        self._order = order
        lane = f"if({numbered_sql}, CAST(pmod(xxhash64({order[0]}), {_LANES}) AS INT), NULL)"
        self._rows = rows.withColumn("lane", F.expr(lane))
        keys = ("dataset", F.expr(kind_sql).alias("kind"), "sender_id", "lane", "note")
        about = (F.expr(f"if({is_a(BillRow.NOTES)}, {name}, NULL) AS {name}") for name in ("subject_id", "day"))
        groups = self._rows.groupBy(*keys, *about).agg(
            F.count("*").alias("rows"),
            *(F.sum(name).alias(name) for name in ("net_eur", "gross_eur")),
            F.expr("max_by(net_eur, abs(net_eur)) AS largest_net_eur"),
            F.expr(f"count_if(NOT {'complete' if 'complete' in rows.columns else 'true'}) AS incomplete"),
        )
        self._groups = plain_rows(groups.toArrow())

    def groups(self, *kinds: RowKind) -> list[dict[str, Any]]:
        return [group for group in self._groups if group["dataset"] in kinds]

    def count(self, *kinds: RowKind) -> int:
        return sum(group["rows"] for group in self.groups(*kinds))

    def noted(self, note: str) -> dict[str, list[Day]]:
        """Lists the days of each subject that has a note."""
        days = defaultdict(list)
        for group in self.groups(BillRow.NOTES):
            if group["note"] == note:
                days[group["subject_id"]].append(group["day"])
        return dict(sorted(days.items()))

    def sums(
        self, *kinds: RowKind, names: Mapping[str, str] = {}
    ) -> list[tuple[str | None, str, int, Decimal, Decimal]]:
        """Counts the rows, and sums their net and gross, by sender and kind. A sender goes by its name, if given."""
        parts = defaultdict(list)
        for group in self.groups(*kinds):
            parts[group["sender_id"], group["kind"]].append(group)
        return [
            (
                names.get(key[0], key[0]),
                key[1],
                sum(group["rows"] for group in summed),
                _total(summed, "net_eur"),
                _total(summed, "gross_eur"),
            )
            for key, summed in sorted(parts.items(), key=lambda part: (part[0][0] or "", part[0][1]))
        ]

    def documents(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for lane in self._lanes():
            counts[lane["sender_id"]] += lane["rows"]
        return dict(counts)

    def profile(self, *kinds: RowKind) -> pa.Table:
        """Builds the table that the gate's expectations judge: a row for each sender."""
        by_sender = defaultdict(list)
        for group in self.groups(*kinds):
            by_sender[group["sender_id"] or ""].append(group)
        return pa.Table.from_pylist(
            [
                {
                    "sender_id": sender_id,
                    "documents": sum(group["rows"] for group in summed),
                    "net_eur": _total(summed, "net_eur"),
                    "largest_net_eur": max((group["largest_net_eur"] for group in summed), key=abs),
                }
                for sender_id, summed in sorted(by_sender.items())
            ]
        )

    def with_ordinals(self, *kinds: RowKind) -> DataFrame:
        """Gives the rows of some kinds. Each document to be numbered has its `ordinal` among its sender's."""
        rows = self._rows.where(is_a(*kinds))
        starts: dict[tuple[str, int], int] = {}
        used: Counter[str] = Counter()
        for lane in self._lanes():
            starts.setdefault((lane["sender_id"], lane["lane"]), used[lane["sender_id"]])
            used[lane["sender_id"]] += lane["rows"]
        if not starts:
            return rows
        listed = [{"sender_id": sender_id, "lane": lane, "start": start} for (sender_id, lane), start in starts.items()]
        place = F.row_number().over(Window.partitionBy("sender_id", "lane").orderBy(*self._order))
        numbered = rows.join(F.broadcast(frame_of(rows.sparkSession, _STARTS, listed)), ["sender_id", "lane"], "inner")
        parts = [numbered.withColumn("ordinal", F.col("start") + place - 1)]
        if any(group["lane"] is None for group in self.groups(*kinds)):
            parts.append(rows.where("lane IS NULL"))
        return union_all(parts)

    def refuse_what_lacks(self, remedy: str = "") -> None:
        lacks = []
        for note, noun in ((notes.NO_SALES_PRODUCT, "sales"), (notes.NO_NETWORK_PRODUCT, "network")):
            if products := self.noted(note):
                named = (f"{product_id} ({_spans(days, 3)})" for product_id, days in products.items())
                lacks.append(
                    f"These {noun} products are not in {noun}_products for days to bill: {some_of(named, 20)}."
                    + " Production needs the kind buyback, and consumption another." * (noun == "sales")
                )
        for days in self.noted(notes.NO_PRICE).values():
            lacks.append(
                f"There is energy to price and no spot price on {counted(len(days), 'day')}: {_spans(days, 20)}."
            )
        if areas := self.noted(notes.NO_DSO):
            lacks.append(f"Grid area {some_of(areas)} has corrections to bill but no DSO in grid_areas.")
        if lacks:
            raise Refusal(f"{' '.join(lacks)} Nothing is published. Load what lacks and run this again{remedy}.")

    def _lanes(self) -> list[dict[str, Any]]:
        lanes = (group for group in self._groups if group["lane"] is not None)
        return sorted(lanes, key=lambda lane: (lane["sender_id"], lane["lane"]))


def _total(groups: Sequence[dict[str, Any]], name: str) -> Decimal:
    return exact_sum(group[name] for group in groups if group[name] is not None)


def _spans(days: Sequence[Day], most: int) -> str:
    return some_of(map(span_text, stretches(days)), most)
