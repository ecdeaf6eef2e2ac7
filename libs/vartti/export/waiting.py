"""The customers that a billing's export leaves out, since they would pay for a correction twice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from vartti.billing.taken_back import customers_to_wait
from vartti.common.errors import counted, some_of
from vartti.common.schema import Shape
from vartti.lake.entries import Run
from vartti.lake.job import Job
from vartti.lake.tables.billing import BILLS
from vartti.market.calendar import day_at
from vartti.market.datasets import CUSTOMER
from vartti.spark.frames import frame_of, rows_of

_CUSTOMERS = Shape("customers", "Those that wait, by their old and new ids.", (CUSTOMER,))
_RECIPIENTS = ("customer_id", "recipient_id", "counterparty_id")


@dataclass(frozen=True)
class Waiting:
    """Those whose corrections the new bills take in, until the next `correct` has taken them back."""

    named: Sequence[str] = ()
    ids: DataFrame | None = None
    senders: Mapping[str, int] = field(default_factory=dict)
    """Each that has a row for them, and how many of those are numbered."""

    @classmethod
    def of(cls, job: Job, run: Run) -> Self:
        found = customers_to_wait(job.viewpoint, run) if run.kind == "billing" else None
        if found is None or not (customers := [row["customer_id"] for row in rows_of(found)]):
            return cls()
        successions, day = job.viewpoint.at(run.viewpoint).successions, day_at(run.cutoff)
        recipients = {successions.on(customer_id, day) for customer_id in customers}
        every_id = [{"customer_id": party_id} for party_id in (*recipients, *successions.predecessors(recipients, day))]
        ids = F.broadcast(frame_of(job.spark, _CUSTOMERS, every_id))
        theirs = job.viewpoint.results(BILLS, [run]).join(ids, "customer_id", "semi").where("sender_id IS NOT NULL")
        counts = rows_of(theirs.groupBy("sender_id").agg(F.count("ordinal").alias("numbered")))
        return cls(sorted(recipients), ids, {row["sender_id"]: row["numbered"] for row in counts}) if counts else cls()

    def left_out_of(self, rows: DataFrame) -> DataFrame:
        if self.ids is None:
            return rows
        recipient = next(name for name in _RECIPIENTS if name in rows.columns)
        return rows.join(self.ids.toDF(recipient), recipient, "anti").select(*rows.columns)

    def warnings(self) -> list[str]:
        if not self.named:
            return []
        return [
            f"Left out the documents and rows of {counted(len(self.named), 'customer')}: {some_of(self.named, 10)}. "
            "Their new bills take in corrections that they have already got. Run `vartti correct`, with no "
            "--min-eur, to take those back, and export this billing again."
        ]
