"""The formats that each kind of export can write."""

from collections.abc import Sequence
from typing import NamedTuple

from vartti.common.errors import WrongCall

TABLE_FORMATS = ("csv", "csv.gz", "parquet")


class Formats(NamedTuple):
    export: str
    """What a message calls this kind of export."""
    usual: tuple[str, ...]
    also: tuple[str, ...] = ()

    def chosen(self, given: Sequence[str]) -> list[str]:
        """Gives the formats that the caller named, or else the usual ones."""
        names, possible = [name.lower() for name in given], (*self.usual, *self.also)
        if unknown := [name for name in names if name not in possible]:
            raise WrongCall(f"{self.export} is not written as '{unknown[0]}'. Give --format {' or '.join(possible)}.")
        return [name for name in possible if name in (names or self.usual)]


OF_A_SETTLEMENT = Formats(
    "A settlement", ("html", "csv", "xlsx", "f19", "finvoice"), (*TABLE_FORMATS[1:], "finvoice-soap", "vouchers")
)
OF_LETTERS = Formats(
    "A billing or a correction", ("csv", "finvoice"), (*TABLE_FORMATS[1:], "pdf", "finvoice-soap", "vouchers")
)
OF_ROWS = Formats("A list of changes or accruals", TABLE_FORMATS[:1], TABLE_FORMATS[1:])
OF_A_VIEW = Formats("A view", ("parquet",), TABLE_FORMATS[:2])
OF_A_PAGE = Formats("A customer's page", ("html",))
