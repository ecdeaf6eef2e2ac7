"""Parses ids, names, codes and flags, as people write them."""

import re
import unicodedata

from vartti.ingest.readers import limits

PLAIN_ID = r"^[0-9A-Za-z_-]{5,90}$|^[A-Za-z]{0,2}[0-9]{2,4}$"
"""Ids that `parse_id` would return unchanged, for taking many at once."""

_EMPTY = {"", "null", "\\n"}
_NO_ID = {"", "-", "n/a", "nan", "none", "<na>"}
_SPREADSHEET_ERROR = re.compile(r"#([A-ZÄÖ/0_]+[!?]|N/A|#+)")
_ROUNDED = re.compile(r"\d[.,]\d+E\+?\d+|\dE\+\d+|\d{10,}[.,]0+|\d{1,3}([ ,.\xa0\u202f]\d{3}){4,}", re.I)
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"|\'(\d+)')
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u200b-\u200f\u2028-\u202e\u2066-\u2069\ufeff\ufffd-\uffff]")
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_LOOKALIKES = {0xA0: " ", **{code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}}
"""The no-break space and the full-width characters, which would make two ids of one."""
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "x", "tosi", "kyllä", "k", "sant", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "epätosi", "ei", "e", "falskt", "nej"), False),
}


class Unreadable(Exception):
    """Why a value cannot be taken. The message goes on from the column and the value: `is not a day. Write…`"""


def tidy(cell: str | None) -> str | None:
    """Strips a cell of its padding and of a spreadsheet's marks of text. Returns None if it is empty."""
    text = (cell or "").strip()
    if not text.isascii():
        text = text.translate(_LOOKALIKES).strip(_INVISIBLE).strip()
    if marked := _KEPT_AS_TEXT.fullmatch(text):
        text = (marked[1] or marked[2] or "").strip()
    return None if text.lower() in _EMPTY else unicodedata.normalize("NFC", text)


def folded(heading: str) -> str:
    """Strips a heading of its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", heading[:200]).casefold())


def is_number(cell: str) -> bool:
    """Tells whether a cell looks like a number in any locale, with any unit after it."""
    return (
        bool(re.fullmatch(r"[-+−]?[\d.,' \u202f]*\d([eE][-+]?\d+)?[ a-zA-Z€/]{0,9}", tidy(cell[:100]) or ""))
        and cell.count(".") < 2
    )


def shown(text: str) -> str:
    """Quotes a value for a message, which must stay short and on one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def parse_text(text: str) -> str:
    text = re.sub(r"[\r\n\t]+", " ", text)
    _check_characters(text, limits.TEXT_CHARACTERS)
    return text


def parse_id(text: str) -> str:
    _check_characters(text, limits.ID_CHARACTERS)
    if _ROUNDED.fullmatch(text):
        raise Unreadable(
            "is an id that a spreadsheet or another program has turned into a number, and its digits cannot be "
            "trusted. Export the file again, and keep the column as text."
        )
    if text.lower() in _NO_ID:
        raise Unreadable("is not an id. Give the id, or leave the cell empty if there is none.")
    return text


def parse_code(text: str, codes: dict[str, str]) -> str:
    """Looks a code up in `codes`, which has each spelling in lower case with the code that it stands for."""
    code = codes.get(re.sub(r"[ -]", "_", text.lower()))
    if code is None:
        raise Unreadable(f"is not a known code. Write one of {', '.join(dict.fromkeys(codes.values()))}.")
    return code


def parse_flag(text: str) -> bool:
    if text.lower() not in _FLAGS:
        raise Unreadable("is neither true nor false. Write true or false.")
    return _FLAGS[text.lower()]


def _check_characters(text: str, most: int) -> None:
    if len(text) > most:
        raise Unreadable(f"has {len(text):,} characters, and at most {most} are taken. Check the row's quotes.")
    if _UNPRINTABLE.search(text):
        raise Unreadable("holds a control character or a broken one. Remove it, and save the file as UTF-8.")
    if _SPREADSHEET_ERROR.fullmatch(text):
        raise Unreadable("is a spreadsheet's error. Mend the cell's formula.")
