"""Gathers what keeps Finvoices from being made or whole, and words it as warnings."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from vartti.common.errors import counted, some_of
from vartti.export.letters.letter import Letter
from vartti.export.messages.finvoice import LACKS, is_too_large, lacks, obstacles

_MOST_NAMED = 6
_NO_FILE = "no_file"


@dataclass
class Lacking:
    invoices: Counter[str] = field(default_factory=Counter)
    """How many have each lack."""
    examples: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    def allows(self, letter: Letter, *more_obstacles: str) -> bool:
        """Notes what a letter lacks, and tells whether it can be a Finvoice all the same."""
        assert letter.terms
        found = [*obstacles(letter.sender, letter.terms.number), *more_obstacles]
        found += [f"an invoice of {letter.sender.party_id} is too large for the format"] * is_too_large(letter)
        noted = [(_NO_FILE, cause) for cause in found] or list(lacks(letter))
        self.invoices.update({lack for lack, _ in noted})
        for lack, example in noted:
            self.add(lack, example)
        return not found

    def add(self, lack: str, example: str, invoices: int = 0) -> None:
        self.invoices[lack] += invoices
        if len(self.examples[lack]) < _MOST_NAMED:
            self.examples[lack].add(example)

    def add_obstacle(self, cause: str, invoices: int) -> None:
        self.add(_NO_FILE, cause, invoices)

    def warnings(self) -> list[str]:
        remedy = "Load what the dataset parties lacks, and export again."
        warnings = [
            f"The parties of {counted(self.invoices[lack], 'Finvoice')}, such as "
            f"{', '.join(sorted(self.examples[lack])[: _MOST_NAMED // 2])}, {said}.{f' {remedy}' * (lack != 'abroad')}"
            for lack, said in LACKS.items()
            if self.invoices[lack]
        ]
        if count := self.invoices[_NO_FILE]:
            causes = some_of(sorted(self.examples[_NO_FILE]), _MOST_NAMED)
            warnings.insert(0, f"There is no Finvoice for {counted(count, 'invoice')}: {causes}. {remedy}")
        return warnings
