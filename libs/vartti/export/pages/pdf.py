"""Draws a letter as a PDF with ReportLab. The address lies where a window envelope shows it."""

from collections.abc import Iterable, Sequence
from io import BytesIO

from reportlab.graphics.barcode.code128 import Code128
from reportlab.lib.colors import Color, HexColor
from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.lib.utils import simpleSplit
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfgen.canvas import Canvas

from vartti.export.documents import Party
from vartti.export.files.column_text import tidy
from vartti.export.letters.letter import Letter, Pairs, Table
from vartti.export.pages.customer import plot_of
from vartti.export.pages.fonts import font_of

_INK, _SOFT, _LINE, _WASH, _BLUE, _BAR, _AMBER = map(
    HexColor, ("#16222e", "#5a6775", "#dfe4ea", "#f1f5f8", "#14507a", "#2f78ab", "#9a4a0b")
)
_LEFT, _MIDDLE, _RIGHT = 20 * mm, 112 * mm, 190 * mm
_TOP, _FOOT, _PAYMENT_TOP = 280 * mm, 16 * mm, 56 * mm
_LINE_HEIGHT, _MOST_LINES_IN_THE_HEAD = 1.35, 3
_BARCODE_MODULE = 0.3 * mm
"""The 54 digits take 332 modules, and a bank's reader wants them within 70 to 105 mm."""


def letter_pdf(letter: Letter, is_draft: bool = False, own_font: str = "") -> bytes:
    """Gives the same bytes for the same letter."""
    page = _Page(letter, own_font)
    page.head()
    draft = (letter.words("draft"), letter.words("draft_note")) if is_draft else None
    for banner in filter(None, (draft, letter.banner)):
        page.paragraph(f"{banner[0].upper()}. {banner[1]}", 9.5, _AMBER)
    for text in (*page.too_long, *letter.paragraphs):
        page.paragraph(text, 10)
    if letter.items:
        page.figures()
        page.table(letter.comparison)
        page.items()
    for note in letter.notes:
        page.paragraph(note, 8, _SOFT)
    if any(letter.daily_kwh):
        page.plot()
    for note in letter.closing:
        page.paragraph(note, 7.5, _SOFT)
    if letter.payment:
        page.payment()
    return page.finished()


def _plain(text: str) -> str:
    return tidy(text).replace("−", "–")


class _Page:
    """Draws from the top down. `y` is where the next thing begins."""

    def __init__(self, letter: Letter, own_font: str) -> None:
        self.letter, self.words, self.y, self._file = letter, letter.words, _TOP, BytesIO()
        self._own_font = own_font
        self.too_long: list[str] = []
        """The texts that the head has no room for whole."""
        self.canvas = Canvas(self._file, A4, invariant=True, pageCompression=False, lang=letter.words.language)
        self.canvas.setTitle(_plain(letter.title))
        self.canvas.setAuthor(_plain(letter.sender.title))

    def finished(self) -> bytes:
        self.canvas.save()
        return self._file.getvalue()

    def head(self) -> None:
        letter = self.letter
        below_sender = self._party(letter.sender, _TOP, 8.5, letter.sender.phone, letter.sender.email)
        below_address = self._party(letter.recipient, min(244 * mm, below_sender - 4 * mm), 10.5)
        y = self._lines(letter.title.split(" · "), _MIDDLE, _TOP, _RIGHT - _MIDDLE, 13, _BLUE, bold=True) - 3 * mm
        for label, text in letter.facts:
            self._text(label, _MIDDLE, y, 8, _SOFT, width=27 * mm)
            y = self._lines([text], _MIDDLE + 28 * mm, y, _RIGHT - _MIDDLE - 28 * mm, 8.5) - 0.5 * mm
        self.y = min(y, below_address, 220 * mm) - 6 * mm

    def paragraph(self, text: str, size: float, colour: Color = _INK) -> None:
        for line in self._wrapped(text, size, _RIGHT - _LEFT):
            self._make_room(0)
            self._text(line, _LEFT, self.y, size, colour)
            self.y -= size * _LINE_HEIGHT
        self.y -= size / 2

    def figures(self) -> None:
        self._make_room(22 * mm)
        self._box(self.y, 19 * mm)
        label, amount = self.letter.headline
        self._text(label, _LEFT + 5 * mm, self.y - 6 * mm, 8, _SOFT)
        self._text(amount, _LEFT + 5 * mm, self.y - 14.5 * mm, 20, _BLUE, bold=True, width=45 * mm)
        step = min(35, 115 / max(1, len(self.letter.figures))) * mm
        self._pairs(self.letter.figures, _LEFT + 53 * mm, self.y - 7.5 * mm, step)
        self.y -= 27 * mm

    def table(self, rows: Table, gap: float = 4 * mm) -> None:
        for nth, cells in enumerate(rows):
            self._row(cells, _INK if nth else _SOFT, rule=_LINE if nth == len(rows) - 1 else None if nth else _INK)
        self.y -= gap * bool(rows)

    def items(self) -> None:
        self.table(self.letter.specification, gap=0)
        *sums, total = self.letter.sums
        for cells in sums:
            self._row(cells, rule=_INK if cells is sums[-1] else None)
        self._row(total, bold=True)
        self.y -= 2 * mm

    def plot(self) -> None:
        self._make_room(36 * mm)
        plot, canvas = plot_of(self.letter), self.canvas
        self._text(plot.title, _LEFT, self.y - 2 * mm, 9, bold=True)
        left, base, height = _LEFT + 14 * mm, self.y - 25 * mm, 19 * mm
        step = (_RIGHT - left) / len(plot.heights_pct)
        canvas.setFillColor(_BAR)
        for day, share in enumerate(plot.heights_pct):
            canvas.rect(left + day * step + 0.5 * mm, base, step - mm, height * float(share) / 100, stroke=0, fill=1)
        canvas.setFillColor(_INK)
        for day, share in plot.last_years_pct.items():
            y = base + height * float(share) / 100 - 0.2 * mm
            canvas.rect(left + day * step + 0.2 * mm, y, step - 0.4 * mm, 0.4 * mm, stroke=0, fill=1)
        for day in (1, *range(5, len(plot.heights_pct) + 1, 5)):
            self._text(str(day), left + (day - 0.5) * step - len(str(day)) * 0.7 * mm, base - 3.5 * mm, 7, _SOFT)
        for kwh, y in ((plot.most_kwh, base + height), (0, base)):
            self._text(self.words.number(kwh, 1 if kwh else 0), left - 2 * mm, y - mm, 7, _SOFT, to_the_right=True)
        self.y = base - 10 * mm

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

    def _party(self, party: Party, y: float, size: float, *contact: str | None) -> float:
        width = _MIDDLE - _LEFT - 8 * mm
        y = self._lines([party.title], _LEFT, y, width, 11, bold=True)
        business_id = [f"{self.words('business_id')} {party.business_id}"] if party.business_id else []
        return self._lines([*party.address, *business_id, " · ".join(filter(None, contact))], _LEFT, y, width, size)

    def _pairs(self, pairs: Pairs, x: float, y: float, step: float) -> None:
        for place, (label, text) in enumerate(pairs):
            width = _RIGHT - 3 * mm - x - place * step if place == len(pairs) - 1 else step - 2 * mm
            self._text(label, x + place * step, y, 7.5, _SOFT, width=width)
            self._text(text, x + place * step, y - 5.5 * mm, 10.5, bold=True, width=width)

    def _row(self, cells: Sequence[str], colour: Color = _INK, rule: Color | None = None, bold: bool = False) -> None:
        self._make_room(8 * mm)
        name, *numbers = cells
        step = 28 * mm
        self._text(name, _LEFT, self.y, 9, colour, bold, width=_RIGHT - _LEFT - len(numbers) * step)
        for nth, text in enumerate(reversed(numbers)):
            self._text(text, _RIGHT - nth * step, self.y, 9, colour, bold, width=step - 2 * mm, to_the_right=True)
        if rule:
            self.canvas.setStrokeColor(rule)
            self.canvas.setLineWidth(0.6)
            self.canvas.line(_LEFT, self.y - 2 * mm, _RIGHT, self.y - 2 * mm)
        self.y -= 6.4 * mm if rule else 4.8 * mm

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
        """Wraps each text of the head to the width, and gives where the next line would be."""
        for text in texts:
            if len(lines := self._wrapped(text, size, width, bold)) > _MOST_LINES_IN_THE_HEAD:
                lines[_MOST_LINES_IN_THE_HEAD - 1 :] = [f"{lines[_MOST_LINES_IN_THE_HEAD - 1]}…"]
                self.too_long.append(text)
            for line in lines:
                self._text(line, x, y, size, colour, bold, width=width)
                y -= size * _LINE_HEIGHT
        return y

    def _wrapped(self, text: str, size: float, width: float, bold: bool = False) -> list[str]:
        """Breaks a text between words, and inside one that is longer than a line."""
        font, pieces = font_of(text := _plain(text), bold, self._own_font), []
        for line in simpleSplit(text, font, size, width):
            letters = max(1, int(len(line) * min(1, width / (pdfmetrics.stringWidth(line, font, size) or 1))))
            pieces += [line[start : start + letters] for start in range(0, len(line), letters)]
        return pieces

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
        font = font_of(text, bold, self._own_font)
        if width:
            size *= min(1, width / (pdfmetrics.stringWidth(text, font, size) or 1))
        self.canvas.setFillColor(colour)
        self.canvas.setFont(font, size)
        (self.canvas.drawRightString if to_the_right else self.canvas.drawString)(x, y, text)
