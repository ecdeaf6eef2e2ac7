"""Decodes a file's bytes into lines of UTF-8."""

import codecs

import numpy as np
import pyarrow as pa

from vartti.common.errors import Refusal

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_UTF8 = "Text that is not UTF-8 was read as Windows-1252. Check that names with ä and ö look right."


def wide_encoding(content: bytes) -> str | None:
    """Recognises UTF-16 and UTF-32 by a byte order mark, or by every other byte being zero."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:200]
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(head) / 4 and 0 not in low:
            return encoding
    return None


def recode_wide(file: str, content: bytes) -> bytes:
    """Recodes UTF-16 and UTF-32 as UTF-8, and drops byte order marks."""
    if encoding := wide_encoding(content):
        try:
            content = content.decode(encoding).encode()
        except UnicodeError:
            raise Refusal(f"{file} starts as {encoding.upper()}, but is damaged or cut short. Save it again.") from None
    while content.startswith(codecs.BOM_UTF8):
        content = content[len(codecs.BOM_UTF8) :]
    return content


def decoded(line: bytes) -> str:
    """Decodes as UTF-8, or else as Windows-1252. It goes by lines, since files are pasted together from others."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def split_lines(content: memoryview) -> pa.Array:
    """Splits bytes into lines, which keep their ends, without a copy."""
    characters, step = np.frombuffer(content, np.uint8), 1 << 18
    ends = [np.flatnonzero(characters[at : at + step] == ord("\n")) + (at + 1) for at in range(0, len(content), step)]
    unended = [[len(content)]] if content[-1:] not in (b"", b"\n") else []
    offsets = np.concatenate([[0], *ends, *unended]).astype(np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def as_text(lines: pa.Array) -> tuple[pa.Array, list[str]]:
    """Decodes binary lines, and adds a warning if their encoding had to be presumed."""
    try:
        return lines.cast(pa.large_string()), []
    except pa.ArrowInvalid:
        return pa.array(map(decoded, lines.to_pylist()), pa.large_string()), [_NOT_UTF8]
