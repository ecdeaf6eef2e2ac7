"""Turns a file's bytes into lines of UTF-8."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from charset_normalizer import from_bytes

from vartti.common.errors import Refusal

ONE_BYTE_LINE_ENDS = ("utf_8", "cp1252")
_ENCODINGS = (*ONE_BYTE_LINE_ENDS, "utf_16", "utf_16_le", "utf_16_be", "utf_32")
_NOT_UNICODE = "The file is not all UTF-8, so it was read as Windows-1252. Check that names with ä and ö look right."


def as_utf8(file: str, content: bytes, encodings: Sequence[str] = _ENCODINGS) -> tuple[bytes, list[str]]:
    """Recodes a file as UTF-8 without a byte order mark, and warns if its encoding had to be presumed."""
    encodings = encodings if b"\0" in content else ONE_BYTE_LINE_ENDS  # or any even number of bytes passes for UTF-16
    # The library's defaults suit prose. They would refuse a short file, or prefer Windows-1252 for a valid MÄÄRÄ.
    fitting = from_bytes(content, cp_isolation=list(encodings), threshold=2, preemptive_behaviour=False)
    best = min(fitting, key=lambda match: match.encoding != "utf_8", default=None)
    if best is None:
        raise Refusal(
            f"{file} is not text in an encoding that Vartti reads, or is damaged or cut short. "
            "Save it again as CSV in UTF-8."
        )
    return str(best).encode(), [_NOT_UNICODE] if best.encoding == "cp1252" else []


def split_lines(content: bytes | memoryview) -> pa.Array:
    """Splits UTF-8 into lines, which keep their ends, without a copy."""
    characters, step = np.frombuffer(content, np.uint8), 1 << 18
    ends = [np.flatnonzero(characters[at : at + step] == ord("\n")) + (at + 1) for at in range(0, len(content), step)]
    unended = [[len(content)]] if content[-1:] not in (b"", b"\n") else []
    offsets = np.concatenate([[0], *ends, *unended]).astype(np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
