"""Works a published correction run out again, with no shortcut."""

from collections.abc import Iterator
from contextlib import contextmanager

from vartti.billing.verify import due_rows
from vartti.corrections.kernel_inputs import read_correction_kernel
from vartti.corrections.rows import correction_rows
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.billing import CORRECTIONS
from vartti.runs.kinds import Recomputed


@contextmanager
def correction_again(then: Job, run: Run) -> Iterator[Recomputed]:
    kernel, _ = read_correction_kernel(then, run.cutoff, run.scope, run.opening)
    with correction_rows(then, kernel, every_day=True) as (_, rows):
        yield Recomputed("postings, corrections and notices", [due_rows(CORRECTIONS, rows)])
