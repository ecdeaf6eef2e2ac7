"""Parses the cells of `senders` that list datasets and flags."""

import shlex

from vartti.common.errors import WrongCall
from vartti.ingest.readers.batch import READING_FLAGS, ReadOptions
from vartti.ingest.readers.values.ids_and_codes import Unreadable, parse_text, shown
from vartti.market.datasets import SENDABLE

ALL = "all"


def parse_datasets(text: str) -> str:
    names = parse_text(text).lower().replace(",", " ").split()
    for name in names or [text]:
        if name not in (ALL, *SENDABLE):
            raise Unreadable(f"has {shown(name)}, which no sender may send. Write {ALL}, or of {', '.join(SENDABLE)}.")
    return ALL if ALL in names else " ".join(names)


def parse_options(text: str) -> str:
    try:
        ReadOptions(**flags_in(text := parse_text(text)))  # type: ignore[arg-type]
    except (ValueError, WrongCall) as fault:
        raise Unreadable(f"cannot be used: {str(fault).removesuffix('.')}.") from None
    return text


def flags_in(text: str) -> dict[str, str]:
    """Gives each flag's value, by the name of its field in `ReadOptions`."""
    words = [part for word in shlex.split(text) for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    known = {f"--{name}": name for name in READING_FLAGS}
    if len(words) % 2 or not known.keys() >= set(words[::2]):
        raise ValueError(f"give some of {', '.join(known)}, each with its value")
    return {known[flag]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
