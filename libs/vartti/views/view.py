"""A view's declaration, and the SQL that it stands for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame

from vartti.common.schema import DAY, TEXT, Column, Shape
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.sql import one_run_sql, tables_in
from vartti.lake.tables.inputs import RECORDS, VERSIONS
from vartti.lake.tables.table import Table
from vartti.market.calendar import Instant, Span
from vartti.views.audience import OPERATORS, Audience

RUN = Column("run", TEXT, "The run's name.")
NUMBERED = (
    Column("number", TEXT, "Given at publication. Each sender's numbers run without gaps."),
    Column("invoice_day", DAY, "The day of publication, or a settlement's --invoice-day."),
    Column("due_day", DAY, "That day, plus the sender's term of payment, or the next working day."),
)
REFERENCE = Column("reference", TEXT, "The Finnish reference number of its payment.")


@dataclass(frozen=True)
class Narrowing:
    """What a reader asks of every view."""

    points: Sequence[str] = ()
    days: Span | None = None
    party: str | None = None
    """Only what this party may see."""
    as_of: Instant | None = None
    """Values, master data and series as they were known then."""


@dataclass(frozen=True)
class View(Shape):
    """A view in SQL over stored rows, which a catalog can hold. `lake/sql.py` explains its placeholders."""

    sql: str
    audience: Audience
    has_twin: bool = False

    def twin(self) -> "View":
        """Returns the view `draft_NAME`, which shows the same of drafts."""
        doc = f"As `{self.name}`, for each unpublished run's newest draft."
        sql = self.sql.replace("{runs}", "{draft_runs}")
        return replace(self, name=f"draft_{self.name}", doc=doc, sql=sql, audience=OPERATORS, has_twin=False)

    def of_run(self, job: Job, run: Run) -> DataFrame:
        """Opens the view for one run or draft, whatever has become of it since."""
        return job.viewpoint.sql(self.query.replace("{runs}", one_run_sql(run.entry.number)))

    def as_of(self, at: Instant) -> "View":
        """Leaves out the values, their changes and the master data that were registered from a time on."""
        known = f"WHERE registered_at IS NULL OR registered_at < timestamp_micros({at:d})"
        sql = re.sub(r"\{versions\}|\{changes\}|\{records\}", rf"(SELECT * FROM \g<0> {known})", self.sql)
        seen_by = self.audience.sql and self.audience.sql.replace("{shown}", f"(SELECT * FROM {{records}} {known})")
        return replace(self, sql=sql, audience=replace(self.audience, sql=seen_by))

    @property
    def tables(self) -> list[Table]:
        return tables_in(self.sql)

    @property
    def query(self) -> str:
        """Its SQL with exactly the declared columns and types, and the placeholders still in it."""
        columns = ", ".join(f"CAST(`{column.name}` AS {column.type.sql}) AS `{column.name}`" for column in self.columns)
        return f"SELECT {columns} FROM ({self.sql})"


@dataclass(frozen=True)
class ComputedView(Shape):
    """A view that runs a kernel. Spark pushes no filter through that, so it takes the points and days itself."""

    compute: Callable[[Job, Narrowing], DataFrame]
    audience: Audience
    tables: Sequence[Table] = (RECORDS, VERSIONS)
    """Those that it reads."""
