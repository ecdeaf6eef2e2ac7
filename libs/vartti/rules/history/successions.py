"""Who carries on for whom, after a supplier has merged or a customer has got a new id."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from vartti.common.schema import Row
from vartti.market.calendar import Day


@dataclass(frozen=True, eq=False)
class Successions:
    steps: Mapping[str, tuple[str, Day]] = field(default_factory=dict)
    """Each party's successor, and the first day of that."""

    @classmethod
    def of(cls, rows: Iterable[Row], load_numbers: Mapping[int, int]) -> Self:
        """Builds the successions that some loads hold, from every stored row of the dataset."""
        counted = (row for row in rows if row["attempt"] in load_numbers)
        newest = {row["party_id"]: row for row in sorted(counted, key=lambda row: load_numbers[row["attempt"]])}
        return cls(
            {name: (row["successor_id"], row["first_day"]) for name, row in newest.items() if not row["cancelled"]}
        )

    def on(self, party_id: str, day: Day) -> str:
        """Names who stands for a party on a day, through any number of steps."""
        passed = {party_id}  # a void can bring back a row that closes a circle
        while (step := self.steps.get(party_id)) and step[1] <= day and step[0] not in passed:
            passed.add(party_id := step[0])
        return party_id

    def other_on(self, party_id: str, day: Day) -> str | None:
        """Names the successor, or none while the party stands for itself."""
        return None if (successor := self.on(party_id, day)) == party_id else successor

    def predecessors(self, party_ids: Iterable[str], day: Day) -> list[str]:
        """Lists the others that some parties have taken over by a day."""
        given = set(party_ids)
        links = ((party, successor) for party, (successor, first_day) in self.steps.items() if first_day <= day)
        return sorted(with_predecessors(given, links) - given)

    def would_circle(self, party_id: str, successor_id: str) -> bool:
        """Tells whether a row would make a party its own successor."""
        passed = set()
        while successor_id != party_id and successor_id in self.steps and successor_id not in passed:
            passed.add(successor_id)
            successor_id = self.steps[successor_id][0]
        return successor_id == party_id


NO_SUCCESSIONS = Successions()


def with_predecessors(party_ids: Iterable[str], links: Iterable[tuple[str, str]]) -> set[str]:
    """Gives some parties, and all that lead to them along links from a party to its successor."""
    before = defaultdict(list)
    for party, successor in links:
        before[successor].append(party)
    waiting, found = list(party_ids), set()
    while waiting:
        if (party := waiting.pop()) not in found:
            found.add(party)
            waiting += before[party]
    return found
