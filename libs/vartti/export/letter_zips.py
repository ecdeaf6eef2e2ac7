"""Writes a run's letters as Finvoice and PDF on the executors, some thousands to a zip."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.util import find_spec
from typing import NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.common.errors import Refusal
from vartti.common.schema import Row
from vartti.common.summary import step
from vartti.export.documents import Party, Stamp
from vartti.export.files.destination import Destination, safe_names
from vartti.export.files.parts import WrittenFile, part_count, with_part_numbers, write_parts
from vartti.export.letter_details import with_addresses, with_bills_details, with_recipients
from vartti.export.letter_rows import bill_rows, correction_rows, notice_rows, with_own_documents
from vartti.export.letters.bills import bill_letter
from vartti.export.letters.corrections import correction_letter, notice_letter
from vartti.export.letters.letter import Letter
from vartti.export.messages.lacking import FINVOICE_FORMATS, NO_FONT, Lacking
from vartti.export.messages.requirements import obstacles
from vartti.export.party_rows import MoreFiles
from vartti.export.waiting import Waiting
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.market.words import Words
from vartti.rules.arrays.packed import unpacked

LETTERS_A_ZIP = 5_000
_ROWS_A_BATCH = 500

Wording = Callable[[Row, Party, Party, Words], Letter]


class _Letters(NamedTuple):
    """One kind of letter in a run."""

    stem: str
    rows: DataFrame
    """With `party`, `part` and `place`."""
    counts: Mapping[str, int]
    """By sender."""
    wording: Wording
    formats: Sequence[str]


class LetterZips:
    """Plans the zips of some senders, and afterwards has what their Finvoices lack."""

    def __init__(
        self, job: Job, run: Run, out: Destination, senders: Mapping[str, Party], language: str | None, waiting: Waiting
    ) -> None:
        self._job, self._run, self._out, self._senders, self._language = job, run, out, senders, language
        self._waiting, self.lacking = waiting, Lacking()
        self.documents = {party: count - waiting.senders.get(party, 0) for party, count in run.documents.items()}
        """How many each sender has to send now."""

    def files(self, formats: Sequence[str], notices: Mapping[str, int]) -> list[MoreFiles]:
        """Takes each sender's count of notices to customers. A draft has no numbers, and so no Finvoice."""
        job, run = self._job, self._run
        pdf = ["pdf"] * ("pdf" in formats)
        if pdf and not all(map(find_spec, ("reportlab", "matplotlib"))):
            raise Refusal("PDF needs ReportLab, here and on the executors. Install vartti[pdf].")
        if pdf and job.settings.pdf_font:
            from vartti.export.pages.fonts import own_font

            own_font(job.settings.pdf_font)  # so that a wrong file is refused before anything is written
        chosen = [name for name in FINVOICE_FORMATS if name in formats and run.entry.kind != "draft"] + pdf
        kinds = []
        if chosen:
            stem, read, wording = (
                ("bill", bill_rows, bill_letter)
                if run.kind == "billing"
                else ("correction", correction_rows, correction_letter)
            )
            rows = self._waiting.left_out_of(read(job, run).where("ordinal IS NOT NULL"))
            rows = rows.withColumn("party", F.col("sender_id"))
            if self._waiting.senders:  # the ordinals then have gaps, which could leave a zip empty
                rows = with_part_numbers(rows, ("ordinal",), LETTERS_A_ZIP)
            else:
                rows = rows.withColumns({"place": F.col("ordinal"), "part": F.expr(f"ordinal DIV {LETTERS_A_ZIP} + 1")})
            kinds.append(_Letters(stem, rows, self.documents, wording, chosen))
        if pdf and notices:
            rows = with_own_documents(job, run, notice_rows(job, run)).withColumn("party", F.col("sender_id"))
            rows = with_part_numbers(rows, ("recipient_id", "metering_point_id", "first_day"), LETTERS_A_ZIP)
            kinds.append(_Letters("notice", rows, notices, notice_letter, pdf))
        return [self._plan(letters) for letters in kinds]

    def _plan(self, letters: _Letters) -> MoreFiles:
        formats = {}
        for party_id, sender in self._senders.items():
            found = obstacles(sender) if letters.counts.get(party_id) and letters.formats != ["pdf"] else []
            for nth, cause in enumerate(found):
                self.lacking.add_obstacle(cause, 0 if nth else letters.counts[party_id])
            formats[party_id] = [name for name in letters.formats if name == "pdf" or not found]
        parts = {
            party_id: part_count(letters.counts.get(party_id, 0), LETTERS_A_ZIP)
            for party_id in formats
            if formats[party_id]
        }
        stem = Stamp.of(self._run).prefix + letters.stem
        names = {
            party_id: [_zip_name(stem, name, part + 1) for part in range(count) for name in formats[party_id]]
            for party_id, count in parts.items()
        }

        def write(folders: Mapping[str, str]) -> list[WrittenFile]:
            step("Writing the %ss as %s", letters.stem, " and ".join(letters.formats))
            job, run, rows = self._job, self._run, letters.rows.where(F.col("party").isin(list(parts)))
            how = letters.wording, self._language, job.settings.pdf_font
            writer = _ZipPart(self._out, folders, Stamp.of(run), stem, self._senders, formats, *how)
            count = sum(letters.counts.get(party_id, 0) for party_id in parts)
            rows = with_bills_details(job, run, rows, count) if run.kind == "billing" else with_addresses(job, rows)
            written = write_parts(
                with_recipients(job, rows), sum(parts.values()), self._out, writer, _ROWS_A_BATCH, parts_a_task=1
            )
            for file in (file for file in written if file.lack):
                self.lacking.add(file.lack or "", file.example or "", file.rows)
            return [file for file in written if not file.lack]

        return MoreFiles(names, write)


def _zip_name(stem: str, its_format: str, part: int) -> str:
    return f"{stem}-{its_format}-{part:04d}.zip"


def with_daily(batch: pa.RecordBatch | pa.Table) -> list[Row]:
    """Lists rows, each with its days' energy as `daily` if it has that."""
    if "daily_micro_kwh" in batch.schema.names:
        batch = batch.append_column("daily", unpacked(batch["daily_micro_kwh"]))
    rows: list[Row] = batch.to_pylist()
    return rows


@dataclass(frozen=True)
class _ZipPart:
    """Writes a part of a sender's zip of letters, a letter at a time."""

    out: Destination
    folders: Mapping[str, str]
    stamp: Stamp
    stem: str
    senders: Mapping[str, Party]
    formats: Mapping[str, Sequence[str]]
    wording: Wording
    language: str | None
    pdf_font: str

    def __call__(self, party: str, part: int, batches: Iterator[pa.RecordBatch]) -> Iterator[WrittenFile]:
        folder, sender, lacking = self.folders[party], self.senders[party], Lacking()
        self.out.check_shared(folder)
        names = {its_format: _zip_name(self.stem, its_format, part) for its_format in self.formats[party]}
        with ExitStack() as stack:
            files = {name: stack.enter_context(self.out.open(folder, names[name])) for name in names}
            zips = {name: stack.enter_context(ZipFile(file, "w")) for name, file in files.items()}
            for row in (
                row for batch in batches for row in with_daily(batch if "pdf" in zips else _without_days(batch))
            ):
                recipient = Party(**row["recipient"]) if row["recipient"] else Party(row["recipient_id"])
                letter = self.wording(
                    row, sender, recipient, Words(self.language) if self.language else recipient.words(sender)
                )
                [whose] = safe_names([recipient.party_id]).values()
                stem = f"{letter.terms.reference if letter.terms else row['place']}-{whose}"
                for its_format, content in self._rendered(letter, list(zips), lacking):
                    entry = ZipInfo(f"{stem}.{'pdf' if its_format == 'pdf' else 'xml'}")  # of a fixed date
                    zips[its_format].writestr(entry, content, ZIP_DEFLATED, compresslevel=3)
        yield from (WrittenFile(party, name, 0) for name in names.values())
        for lack, examples in lacking.examples.items():
            for nth, example in enumerate(sorted(examples)):
                yield WrittenFile(party, None, 0 if nth else lacking.letters[lack], lack=lack, example=example)

    def _rendered(self, letter: Letter, formats: Sequence[str], lacking: Lacking) -> Iterator[tuple[str, bytes]]:
        if as_xml := [name for name in formats if name in FINVOICE_FORMATS]:
            yield from lacking.finvoices(letter, self.stamp.at, as_xml)
        if "pdf" in formats:
            from vartti.export.pages.fonts import misdrawn_parties  # ReportLab is an extra
            from vartti.export.pages.pdf import letter_pdf

            lacking.note((NO_FONT, party_id) for party_id in misdrawn_parties(letter, self.pdf_font))
            yield "pdf", letter_pdf(letter, self.stamp.draft, self.pdf_font)


def _without_days(batch: pa.RecordBatch) -> pa.RecordBatch:
    return batch.select([name for name in batch.schema.names if name != "daily_micro_kwh"])
