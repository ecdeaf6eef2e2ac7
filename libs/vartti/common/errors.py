"""The two ways in which Vartti says no. Each message names the cause and the remedy."""

from collections.abc import Iterable


class Refusal(Exception):
    """The work cannot be done on this data or this lake. The refused job changes nothing. The exit code is 1."""


class WrongCall(Refusal, ValueError):
    """The arguments or the configuration make no sense. The command exits with 2."""


def some_of(names: Iterable[object], most: int = 5) -> str:
    """Lists names for a message, which must stay short however many there are."""
    listed = [str(name) for name in names]
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Writes a number with its noun, as `1 row` or `1,200 rows`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
