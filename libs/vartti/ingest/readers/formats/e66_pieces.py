"""Reads a large E66 a few series at a time: with the message's opening and closing, they are a small message."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.formats import e66, xml


@dataclass(frozen=True)
class Envelope:
    """What stands around a message's series. A *stretch* is the text before, between or after their end tags."""

    file: str
    options: ReadOptions
    opening: bytes
    separator: bytes
    closing: bytes

    def is_last(self, stretch: bytes) -> bool:
        return self.closing[self.closing.rfind(b"<") : -1] in stretch


def envelope_of(file: str, head: bytes, options: ReadOptions) -> Envelope | None:
    """Finds the envelope in a file's first bytes, if they are of an E66 in an encoding that has ASCII in it."""
    if options.xml_reader:
        return None
    with suppress(Refusal, StopIteration, ValueError):  # whatever else it is, it is read whole, which says why
        first = next(element for element in xml.starts(file, head.lstrip()) if element.tag == e66.TRANSACTION)
        names = [
            f"{element.prefix or ''}:{element.tag.rpartition('}')[2]}".lstrip(":")
            for element in (first, *first.iterancestors())
        ]
        separator, *closing = (f"</{name}>".encode() for name in names)
        return Envelope(file, options, head[: head.index(f"<{names[0]}".encode())], separator, b"".join(closing))
    return None


def read_stretches(envelope: Envelope, stretches: Iterable[bytes], from_the_start: bool) -> Iterator[Batch]:
    """Reads stretches that follow each other. Their values are numbered from 1."""
    done, opening = 0, b"" if from_the_start else envelope.opening
    for piece in _pieces(envelope, stretches):
        ending = b"" if envelope.is_last(piece[-1]) else envelope.separator + envelope.closing
        message = b"".join((opening, envelope.separator.join(piece), ending)).lstrip()
        for batch in e66.read_e66(envelope.file, message, envelope.options, done):
            done += batch.size
            yield batch
        opening = envelope.opening


def read_in_pieces(envelope: Envelope, parts: Iterable[bytes]) -> Iterator[Batch]:
    """Reads a whole message from its bytes, in parts of any size."""

    def stretches() -> Iterator[bytes]:
        rest = b""
        for part in parts:
            *whole, rest = (rest + part).split(envelope.separator)
            yield from whole
            _refuse_if_too_long(envelope, rest)
        if not envelope.is_last(rest):
            raise Refusal(f"{envelope.file} is XML that is broken or cut short. Get it again as it was sent.")
        yield rest

    return read_stretches(envelope, stretches(), from_the_start=True)


def _pieces(envelope: Envelope, stretches: Iterable[bytes]) -> Iterator[list[bytes]]:
    piece, size = list[bytes](), 0
    for stretch in stretches:
        _refuse_if_too_long(envelope, stretch)
        piece.append(stretch)
        if (size := size + len(stretch)) >= limits.MESSAGE_PIECE_BYTES:
            yield piece
            piece, size = [], 0
    if piece:
        yield piece


def _refuse_if_too_long(envelope: Envelope, stretch: bytes) -> None:
    if len(stretch) > limits.XML_BYTES:
        raise Refusal(f"{envelope.file} has a series of more than {limits.XML_BYTES // limits.MB} MB. Divide it.")
