"""Works a published correction run out again, with no shortcut."""

from collections.abc import Iterator
from contextlib import contextmanager

from vartti.billing.verify import due_rows
from vartti.corrections.kernel_inputs import read_poster
from vartti.corrections.rows import correction_rows
from vartti.lake.job import Job
from vartti.lake.journal import Run
from vartti.lake.tables.billing import CORRECTIONS
from vartti.runs.kinds import Again


@contextmanager
def correction_again(then: Job, run: Run) -> Iterator[Again]:
    poster, _ = read_poster(then, run.cutoff, run.scope["parties"], run.opening)
    with correction_rows(then, poster, every_day=True) as (_, rows):
        yield Again("postings, corrections and notices", [due_rows(CORRECTIONS, rows)])
