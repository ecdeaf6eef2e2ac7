"""Waivers: days on which a customer's bill stays as it was, unless the correction is in the customer's favour."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

from vartti.common.schema import TEXT, Column, Row, Shape, array
from vartti.market.calendar import Day
from vartti.market.datasets import WAIVERS

JUDGED_WAIVERS = Shape(
    "waivers",
    "A waiver, as a kernel takes it.",
    (
        Column("dataset", TEXT, "waivers."),
        *WAIVERS.pick("metering_point_id", "customer_id", "first_day", "last_day", "biller_id"),
        Column(
            "fell", array(TEXT), "The parts and billers for which its days have less energy in all than was billed."
        ),
    ),
)
WAIVER_COLUMNS = JUDGED_WAIVERS.names[1:]


class Waivers:
    """Some points' waivers. A customer or a biller may be named by any of its ids, old or new."""

    def __init__(self, rows: Iterable[Row], successor: Callable[[str], str]) -> None:
        self._successor = successor
        self._rows = defaultdict(list)
        for row in rows:
            self._rows[row["metering_point_id"]].append(row)

    def waive(self, account: Row, biller_id: str | None, day: Day) -> bool:
        """Tells whether a day is waived, for the point, customer and part of an account."""
        mark = _mark(account, biller_id)
        return any(mark not in (row["fell"] or ()) for row in self._covering(account, biller_id, day))

    def judged(self, due: Iterable[tuple[Row, str | None]]) -> list[Row]:
        """Gives the rows with their `fell`, from all that would be due without them, each with its biller."""
        sums: dict[int, Counter[str]] = defaultdict(Counter)
        for row, biller_id in due:
            for waiver in self._covering(row, biller_id, row["day"]):
                sums[id(waiver)][_mark(row, biller_id)] += int(row["micro_kwh"].sum())
        rows = (row for own in self._rows.values() for row in own)
        return [{**row, "fell": sorted(mark for mark, total in sums[id(row)].items() if total < 0)} for row in rows]

    def _covering(self, account: Row, biller_id: str | None, day: Day) -> Iterator[Row]:
        for row in self._rows.get(account["metering_point_id"], ()):
            is_theirs = self._successor(row["customer_id"]) == self._successor(account["customer_id"])
            is_its = row["biller_id"] is None or biller_id in (row["biller_id"], self._successor(row["biller_id"]))
            if is_theirs and is_its and row["first_day"] <= day <= row["last_day"]:
                yield row


def _mark(account: Row, biller_id: str | None) -> str:
    return f"{account['part']} {biller_id}"
