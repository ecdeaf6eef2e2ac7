"""Parses the cells of `senders` that list datasets and flags."""

import shlex
from itertools import pairwise

from vartti.common.errors import WrongCall
from vartti.ingest.readers.batch import LISTING_FLAGS, READING_FLAGS, ReadOptions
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


def flags_in(text: str) -> dict[str, str | tuple[str, ...]]:
    """Gives each flag's value or values, by the name of its field in `ReadOptions`."""
    known = {f"--{name.replace('_', '-')}": name for name in READING_FLAGS}
    words = [part for word in shlex.split(text) for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    starts = [at for at, word in enumerate(words) if word[:2] == "--" or not at]
    flags: dict[str, str | tuple[str, ...]] = {}
    for flag, *values in (words[start:end] for start, end in pairwise([*starts, len(words)])):
        if flag not in known or not values or (values[1:] and known[flag] not in LISTING_FLAGS):
            raise ValueError(f"give some of {', '.join(known)}, each with its value")
        flags[known[flag]] = (*flags.get(known[flag], ()), *values) if known[flag] in LISTING_FLAGS else values[0]
    return flags
