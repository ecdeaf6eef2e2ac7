"""The files that hold no data, in a folder, an object store or an archive alike."""

import re
from collections.abc import Iterable, Sequence

from vartti.common.errors import some_of

_LITTER = re.compile(
    r"\.[^.].*|~\$.*|__macosx|thumbs\.db|desktop\.ini"
    r"|_success|_(committed|started)_.*|_temporary|_(common_|spark_)?metadata|_delta_log",
    re.I | re.S,
)
_DOCUMENT = re.compile(
    r"(readme|lueminut|licen[cs]e)([-_ ][^.]*)?(\.(txt|rst|html?))?|.*\.(md|pdf|docx?|xsd|png|jpe?g)", re.I | re.S
)


def is_litter(names: Iterable[str]) -> bool:
    """Tells whether a file or one of its folders is hidden, or was left behind by Spark, Office or a file manager."""
    return any(map(_LITTER.fullmatch, names))


def is_document(name: str) -> bool:
    """Tells whether a file is for people to read."""
    return bool(_DOCUMENT.fullmatch(name))


def passed_over(documents: Sequence[str]) -> list[str]:
    return [f"Passed over documents: {some_of(documents)}."] if documents else []
