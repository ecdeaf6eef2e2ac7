"""Parses numbers with either decimal mark, exactly and never through floats."""

import re
from decimal import Context, Decimal

import pyarrow as pa
import pyarrow.compute as pc

from vartti.ingest.readers.values.ids_and_codes import Unreadable

_EITHER_WAY = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""1,234 is a little over one in Finland, and over a thousand in Britain."""
_DECIMAL_ONLY = r"^\D*0?[M]\d+\D*$|^[^M]*(\d[M](\d\d?|\d{4,})|\d{4}[M]\d+)\D*$|\d[T]\d{3}[MT]\d"
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,3})?", re.I | re.A)
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([ '.,])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.A)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_MOST_CHARACTERS = 80
_EXACT = Context(prec=2 * _MOST_CHARACTERS)


def proven_marks(spellings: pa.Array) -> str:
    """Returns the marks that some of these numbers use in a way that can only be decimal."""
    proofs = {mark: _DECIMAL_ONLY.replace("M", mark).replace("T", other) for mark, other in (".,", ",.")}
    return "".join(mark for mark, proof in proofs.items() if pc.any(pc.match_substring_regex(spellings, proof)).as_py())


def used_marks(spellings: pa.Array) -> str:
    return "".join(mark for mark in ".," if pc.any(pc.match_substring(spellings, mark)).as_py())


def plain_numbers(spellings: pa.Array, kind: pa.Decimal128Type, marks: str) -> pa.Array:
    """Parses the ordinary spellings all at once, as `parse_number` would. The others are left null."""
    decimals = f"([{marks}][0-9]{{1,{kind.scale}}})?" if marks else ""
    pattern = f"^-?[0-9]{{1,{kind.precision - kind.scale}}}{decimals}$"
    plain = pc.if_else(pc.match_substring_regex(spellings, pattern), spellings, None)
    return (pc.replace_substring(plain, ",", ".") if "," in marks else plain).cast(kind)


def parse_number(text: str, digits: int, places: int, marks: str) -> Decimal:
    """Parses a number of at most `digits` before the mark and `places` after it. `marks` are known to be decimal."""
    value = _value(text.translate(_TYPOGRAPHY), marks)
    if value and value.adjusted() >= digits:
        raise Unreadable(f"is too large: at most {digits} digits may come before the decimals. Check its unit.")
    exact = value.quantize(Decimal(1).scaleb(-places), context=_EXACT)
    if exact != value and places:
        raise Unreadable(f"has more than {places} decimals. Round it at its source.")
    if exact != value:
        raise Unreadable("is not a whole number. Write it without decimals.")
    return exact


def _value(text: str, marks: str) -> Decimal:
    if len(text) <= _MOST_CHARACTERS:
        if re.match(_EITHER_WAY, text) and text[-4] not in marks:
            raise Unreadable(
                f"could have thousands or decimals. Write it as {text[:-4]}{text[-3:]} or as {text[:-4]}.{text[-3:]}0."
            )
        if _PLAIN.fullmatch(text):
            return Decimal(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return Decimal(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    raise Unreadable("is not a number. Write it as 1234.5 or 1234,5, with no unit.")
