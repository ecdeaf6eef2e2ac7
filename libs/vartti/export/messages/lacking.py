"""Gathers what keeps letters from being made or whole, and words it as warnings."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from vartti.common.errors import counted, some_of
from vartti.export.letters.letter import Letter
from vartti.export.messages.finvoice import finvoice
from vartti.export.messages.requirements import KEEPING_THE_MARK, LACKS, is_routed, is_too_large, lacks, obstacles
from vartti.export.messages.soap_frame import framed_finvoice
from vartti.market.calendar import Instant

FINVOICE_FORMATS = {"finvoice": finvoice, "finvoice-soap": framed_finvoice}
NO_FONT = "no_font"
_MOST_NAMED = 10
_NO_FILE, _NO_FRAME = "no_file", "no_frame"
_REMEDY = "Load what the dataset parties lacks, and export again."
_OTHERS = {
    _NO_FILE: ("invoice", f"There is no Finvoice for {{count}}: {{examples}}. {_REMEDY}"),
    _NO_FRAME: (
        "invoice",
        "There is no finvoice-soap for {count}, since a frame needs both parties' einvoice_address and "
        f"einvoice_operator. These lack them: {{examples}}. {_REMEDY}",
    ),
    NO_FONT: (
        "PDF",
        "In {count}, a text of {examples} is not drawn right: the fonts lack its letters, or it runs from right to "
        "left. Set pdf_font to a TrueType file that has the letters, or give the text in Latin ones, and export again.",
    ),
}


@dataclass
class Lacking:
    letters: Counter[str] = field(default_factory=Counter)
    """How many have each lack."""
    examples: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    def finvoices(
        self, letter: Letter, made_at: Instant, formats: Sequence[str], *more_obstacles: str
    ) -> Iterator[tuple[str, bytes]]:
        """Notes what a letter lacks, and yields it in those of the `FINVOICE_FORMATS` that it can have all the same."""
        assert letter.terms
        found = [*obstacles(letter.seller, letter.terms.number, letter.sender), *more_obstacles]
        found += [f"an invoice of {letter.sender.party_id} is too large for the format"] * is_too_large(letter)
        self.note([(_NO_FILE, cause) for cause in found] or lacks(letter))
        for name in () if found else formats:
            ends = (letter.sender, letter.recipient) if FINVOICE_FORMATS[name] is framed_finvoice else ()
            if unrouted := [(_NO_FRAME, party.party_id) for party in ends if not is_routed(party)]:
                self.note(unrouted)
            else:
                yield name, FINVOICE_FORMATS[name](letter, made_at)

    def note(self, of_a_letter: Iterable[tuple[str, str]]) -> None:
        """Takes lacks, each with the party that has it."""
        noted = list(of_a_letter)
        self.letters.update({lack for lack, _ in noted})
        for lack, example in noted:
            self.add(lack, example)

    def add(self, lack: str, example: str, letters: int = 0) -> None:
        self.letters[lack] += letters
        if len(self.examples[lack]) < _MOST_NAMED:
            self.examples[lack].add(example)

    def add_obstacle(self, cause: str, invoices: int) -> None:
        self.add(_NO_FILE, cause, invoices)

    def warnings(self) -> list[str]:
        examples = {lack: some_of(sorted(named), _MOST_NAMED) for lack, named in self.examples.items()}
        others = [
            said.format(count=counted(self.letters[lack], noun), examples=examples[lack])
            for lack, (noun, said) in _OTHERS.items()
            if self.letters[lack]
        ]
        return others + [
            f"The parties of {counted(self.letters[lack], 'Finvoice')}, such as {examples[lack]}, {said}."
            + " Such an invoice is not marked EN16931." * (lack not in KEEPING_THE_MARK)
            + f" {_REMEDY}" * (lack != "abroad")
            for lack, said in LACKS.items()
            if self.letters[lack]
        ]
