"""Finds a font that has a text's letters."""

import unicodedata
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFError, TTFont

from vartti.common.errors import Refusal
from vartti.export.files.column_text import tidy
from vartti.export.letters.letter import Letter


def font_of(text: str, bold: bool, own_file: str) -> str:
    """Names PDF's own Helvetica if that will do, since it takes no room in the file."""
    if _is_western(text):
        return "Helvetica" + "-Bold" * bold
    is_own = own_file and not _has(_wide_font(bold), text) and _has(own_font(own_file), text)
    return str((own_font(own_file) if is_own else _wide_font(bold)).fontName)


def misdrawn_parties(letter: Letter, own_file: str) -> Iterator[str]:
    """Yields the parties with a text that would come out as boxes, or backwards."""
    senders = [letter.sender.title, letter.about.get("product"), letter.title, *letter.closing]
    facts = [text for _, text in letter.facts if text not in senders]
    for party, more in ((letter.sender, senders), (letter.recipient, facts)):
        texts = map(tidy, (party.title, *party.address, party.business_id, *more))
        if not all(_is_western(text) or _is_drawn_right(text, own_file) for text in texts):
            yield party.party_id


@cache
def own_font(file: str) -> TTFont:
    try:
        return _registered(Path(file))
    except (OSError, TTFError) as error:
        raise Refusal(f"The setting pdf_font, {file}, cannot be read: {error}. Give a TrueType file.") from None


@cache
def _wide_font(bold: bool) -> TTFont:
    """Gives DejaVu Sans, which comes with Matplotlib."""
    package = find_spec("matplotlib")
    assert package and package.origin
    return _registered(Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / f"DejaVuSans{'-Bold' * bold}.ttf")


def _registered(file: Path) -> TTFont:
    pdfmetrics.registerFont(font := TTFont(str(file), BytesIO(file.read_bytes())))
    return font


def _is_western(text: str) -> bool:
    return len(text.encode("cp1252", "ignore")) == len(text)


def _has(font: TTFont, text: str) -> bool:
    return all(ord(letter) in font.face.charToGlyph for letter in text)


def _is_drawn_right(text: str, own_file: str) -> bool:
    if any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in text):
        return False
    return all(_has(pdfmetrics.getFont(font_of(text, bold, own_file)), text) for bold in (False, True))
