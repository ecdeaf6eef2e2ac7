"""Waivers: days on which a customer's bill stays as it was, unless the correction is in the customer's favour."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator

from vartti.common.schema import INT, TEXT, Column, Row, Shape, array
from vartti.market.calendar import Day
from vartti.market.datasets import WAIVERS

JUDGED_WAIVERS = Shape(
    "waivers",
    "A waiver, as a kernel takes it.",
    (
        *WAIVERS.pick("metering_point_id", "customer_id", "first_day", "last_day", "biller_id"),
        Column("first_load", INT, "The first load that had it."),
        Column("fell", array(TEXT), "The parts for which its days have less energy in all than was billed."),
    ),
)
WAIVER_COLUMNS = JUDGED_WAIVERS.names


class Waivers:
    """Some points' waivers. A customer or a biller may be named by any of its ids, old or new."""

    def __init__(
        self,
        rows: Iterable[Row],
        successor: Callable[[str], str],
        billers: Callable[[Row, Day], Collection[str | None]],
    ) -> None:
        self._successor, self._billers = successor, billers
        self._rows = defaultdict(list)
        for row in rows:
            self._rows[row["metering_point_id"]].append(row)

    def bear_on(self, point_id: str) -> bool:
        return point_id in self._rows

    def waive(self, account: Row, day: Day) -> bool:
        """Tells whether a day is waived, for the point, customer, part and biller of an account."""
        return any(account["part"] not in (row["fell"] or ()) for row in self.covering(account, day))

    def judged(self, changes: Iterable[Row]) -> list[Row]:
        """Gives the waivers with the parts whose energy `fell`, from the changes that would be due without waivers."""
        sums: dict[int, Counter[str]] = defaultdict(Counter)
        for row in changes:
            for waiver in self.covering(row, row["day"]):
                sums[id(waiver)][row["part"]] += int(row["micro_kwh"].sum())
        rows = (row for of_point in self._rows.values() for row in of_point)
        return [{**row, "fell": sorted(part for part, total in sums[id(row)].items() if total < 0)} for row in rows]

    def covering(self, account: Row, day: Day) -> Iterator[Row]:
        for row in self._rows.get(account["metering_point_id"], ()):
            is_theirs = self._successor(row["customer_id"]) == self._successor(account["customer_id"])
            named = row["biller_id"]
            is_its = named is None or not {named, self._successor(named)}.isdisjoint(self._billers(account, day))
            if is_theirs and is_its and row["first_day"] <= day <= row["last_day"]:
                yield row
