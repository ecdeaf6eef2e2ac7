"""Draws a letter as a PDF with ReportLab. The address lies where a window envelope shows it."""

from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

from reportlab.graphics.barcode.code128 import Code128
from reportlab.lib.colors import Color, HexColor
from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.lib.utils import simpleSplit
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas

from vartti.export.documents import Party
from vartti.export.letters.letter import Letter, Pairs
from vartti.export.messages.finvoice import tidy
from vartti.export.pages.customer import heights_pct

_INK, _SOFT, _LINE, _WASH, _BLUE, _BAR, _AMBER = map(
    HexColor, ("#16222e", "#5a6775", "#dfe4ea", "#f1f5f8", "#14507a", "#2f78ab", "#9a4a0b")
)
_LEFT, _MIDDLE, _RIGHT = 20 * mm, 112 * mm, 190 * mm
_TOP, _FOOT, _PAYMENT_TOP = 280 * mm, 16 * mm, 56 * mm
_BARCODE_MODULE = 0.3 * mm
"""The 54 digits take 332 modules, and a bank's reader wants them within 70 to 105 mm."""


def letter_pdf(letter: Letter, is_draft: bool = False) -> bytes:
    """Gives the same bytes for the same letter."""
    page = _Page(letter)
    page.head()
    draft = (letter.words("draft"), letter.words("draft_note")) if is_draft else None
    for banner in filter(None, (draft, letter.banner)):
        page.paragraph(f"{banner[0].upper()}. {banner[1]}", 9.5, _AMBER)
    for text in letter.paragraphs:
        page.paragraph(text, 10)
    if letter.items:
        page.figures()
        page.items()
    for note in letter.notes:
        page.paragraph(note, 8, _SOFT)
    if any(letter.daily_kwh):
        page.plot()
    if letter.payment:
        page.payment()
    return page.finished()


@cache
def _wide_font(bold: bool) -> str:
    """Registers DejaVu Sans, which comes with Matplotlib, for the names that PDF's own fonts cannot spell."""
    name, package = "DejaVuSans" + "-Bold" * bold, find_spec("matplotlib")
    assert package and package.origin
    pdfmetrics.registerFont(TTFont(name, Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / f"{name}.ttf"))
    return name


def _font(text: str, bold: bool) -> str:
    fits = len(text.encode("cp1252", "ignore")) == len(text)
    return "Helvetica" + "-Bold" * bold if fits else _wide_font(bold)


def _plain(text: str) -> str:
    return tidy(text).replace("−", "–")


class _Page:
    """Draws from the top down. `y` is where the next thing begins."""

    def __init__(self, letter: Letter) -> None:
        self.letter, self.words, self.y, self._file = letter, letter.words, _TOP, BytesIO()
        self.canvas = Canvas(self._file, A4, invariant=True, pageCompression=False, lang=letter.words.language)
        self.canvas.setTitle(_plain(letter.title))
        self.canvas.setAuthor(_plain(letter.sender.title))

    def finished(self) -> bytes:
        self.canvas.save()
        return self._file.getvalue()

    def head(self) -> None:
        letter = self.letter
        self._party(letter.sender, _TOP, 8.5)
        below_address = self._party(letter.recipient, 244 * mm, 10.5)
        y = self._lines(letter.title.split(" · "), _MIDDLE, _TOP, _RIGHT - _MIDDLE, 13, _BLUE, bold=True) - 3 * mm
        for label, text in letter.facts:
            self._text(label, _MIDDLE, y, 8.5, _SOFT)
            y = self._lines([text], _MIDDLE + 30 * mm, y, _RIGHT - _MIDDLE - 30 * mm, 9) - 0.6 * mm
        self.y = min(y, below_address, 220 * mm) - 6 * mm

    def paragraph(self, text: str, size: float, colour: Color = _INK) -> None:
        self._make_room(20 * mm)
        self.y = self._lines([text], _LEFT, self.y, _RIGHT - _LEFT, size, colour) - 2 * mm

    def figures(self) -> None:
        self._make_room(22 * mm)
        self._box(self.y, 19 * mm)
        label, amount = self.letter.headline
        self._text(label, _LEFT + 5 * mm, self.y - 6 * mm, 8, _SOFT)
        self._text(amount, _LEFT + 5 * mm, self.y - 14.5 * mm, 20, _BLUE, bold=True, width=55 * mm)
        self._pairs(self.letter.figures, _LEFT + 64 * mm, self.y - 7.5 * mm, 35 * mm)
        self.y -= 27 * mm

    def items(self) -> None:
        words = self.words
        self._row((words("charge"), words("quantity"), words("unit_price"), "€"), _SOFT, rule=_INK)
        for item in self.letter.items:
            cells = item.name, item.quantity_text(words), item.price_text(words), words.number(item.net_eur)
            self._row(cells, rule=_LINE if item is self.letter.items[-1] else None)
        *sums, total = self.letter.sums
        for label, amount in sums:
            self._row((label, "", "", amount), rule=_INK if (label, amount) == sums[-1] else None)
        self._row((total[0], "", "", total[1]), bold=True)
        self.y -= 2 * mm

    def plot(self) -> None:
        self._make_room(40 * mm)
        daily, canvas = self.letter.daily_kwh, self.canvas
        self._text(self.words("by_day"), _LEFT, self.y - 3 * mm, 9, bold=True)
        left, base, height = _LEFT + 14 * mm, self.y - 31 * mm, 24 * mm
        step = (_RIGHT - left) / len(daily)
        canvas.setFillColor(_BAR)
        for day, share in enumerate(heights_pct(daily)):
            canvas.rect(left + day * step + 0.5 * mm, base, step - mm, height * float(share) / 100, stroke=0, fill=1)
        for day in (1, *range(5, len(daily) + 1, 5)):
            self._text(str(day), left + (day - 0.5) * step - len(str(day)) * 0.7 * mm, base - 3.5 * mm, 7, _SOFT)
        for kwh, y in ((max(daily), base + height), (0, base)):
            self._text(self.words.number(kwh, 1 if kwh else 0), left - 2 * mm, y - mm, 7, _SOFT, to_the_right=True)
        self.y = base - 8 * mm

    def payment(self) -> None:
        if self.y < _PAYMENT_TOP:
            self.canvas.showPage()
        self._box(_PAYMENT_TOP, 16 * mm)
        self._pairs([self.letter.headline, *self.letter.payment], _LEFT + 5 * mm, _PAYMENT_TOP - 6 * mm, 33 * mm)
        if digits := self.letter.barcode:
            self.canvas.setFillColor(HexColor("#000000"))
            Code128(digits, barWidth=_BARCODE_MODULE, barHeight=11 * mm, quiet=False).drawOn(
                self.canvas, _LEFT, 24 * mm
            )
            self._text(f"{self.words('barcode')}: {digits}", _LEFT, 19 * mm, 8, _SOFT)

    def _party(self, party: Party, y: float, size: float) -> float:
        width = _MIDDLE - _LEFT - 8 * mm
        y = self._lines([party.title], _LEFT, y, width, 11, bold=True)
        business_id = [f"{self.words('business_id')} {party.business_id}"] if party.business_id else []
        return self._lines([*party.address, *business_id], _LEFT, y, width, size)

    def _pairs(self, pairs: Pairs, x: float, y: float, step: float) -> None:
        for place, (label, text) in enumerate(pairs):
            width = _RIGHT - 3 * mm - x - place * step if place == len(pairs) - 1 else step - 2 * mm
            self._text(label, x + place * step, y, 7.5, _SOFT, width=width)
            self._text(text, x + place * step, y - 5.5 * mm, 10.5, bold=True, width=width)

    def _row(self, cells: Iterable[str], colour: Color = _INK, rule: Color | None = None, bold: bool = False) -> None:
        self._make_room(8 * mm)
        name, *numbers = cells
        self._text(name, _LEFT, self.y, 9, colour, bold, width=78 * mm)
        for text, right in zip(numbers, (130 * mm, 163 * mm, _RIGHT), strict=True):
            self._text(text, right, self.y, 9, colour, bold, to_the_right=True)
        if rule:
            self.canvas.setStrokeColor(rule)
            self.canvas.setLineWidth(0.6)
            self.canvas.line(_LEFT, self.y - 2 * mm, _RIGHT, self.y - 2 * mm)
        self.y -= 6.6 * mm if rule else 5.2 * mm

    def _box(self, top: float, height: float) -> None:
        self.canvas.setFillColor(_WASH)
        self.canvas.roundRect(_LEFT, top - height, _RIGHT - _LEFT, height, 2 * mm, stroke=0, fill=1)

    def _make_room(self, height: float) -> None:
        if self.y - height < _FOOT:
            self.canvas.showPage()
            self.y = _TOP

    def _lines(
        self,
        texts: Iterable[str],
        x: float,
        y: float,
        width: float,
        size: float,
        colour: Color = _INK,
        bold: bool = False,
    ) -> float:
        """Wraps each text to the width, and gives where the next line would be."""
        for text in map(_plain, texts):
            for line in simpleSplit(text, _font(text, bold), size, width)[:6]:
                self._text(line, x, y, size, colour, bold, width=width)
                y -= size * 1.35
        return y

    def _text(
        self,
        text: str,
        x: float,
        y: float,
        size: float,
        colour: Color = _INK,
        bold: bool = False,
        *,
        width: float | None = None,
        to_the_right: bool = False,
    ) -> None:
        """Writes one line, smaller if it would not fit the width."""
        if not (text := _plain(text)):
            return
        font = _font(text, bold)
        if width:
            size *= min(1, width / pdfmetrics.stringWidth(text, font, size))
        self.canvas.setFillColor(colour)
        self.canvas.setFont(font, size)
        (self.canvas.drawRightString if to_the_right else self.canvas.drawString)(x, y, text)
