"""`demo --smoke`: tries, on the demo's lake, what Vartti needs of a platform and a demo alone does not reach."""

from dataclasses import replace
from pathlib import Path

from vartti.commands import Commands
from vartti.common.errors import Refusal
from vartti.common.summary import Summary, progress
from vartti.config.load import Conf
from vartti.lake import tidying
from vartti.lake.job import Job
from vartti.lake.store import Store
from vartti.lake.tables.inputs import JOURNAL
from vartti.lake.tables.table import Table
from vartti.spark.frames import frame_of

_PROBE = Table("smoke_probe", "Takes the same commit twice.", JOURNAL.pick("number"))


def try_the_platform(lake: Commands, store: Store, conf: Conf, demo: Summary) -> Summary:
    progress.info("Smoke 1/4: one commit, made twice")
    refuse_unless_repeats_are_skipped(store)

    progress.info("Smoke 2/4: an inbox, on two nights")
    inbox = Path(demo.facts["input"]).parent / "inbox"
    (inbox / "sender").mkdir(parents=True, exist_ok=True)
    (inbox / "sender" / "parties.csv").write_bytes((Path(demo.facts["input"]) / "market" / "parties.csv").read_bytes())
    (senders := inbox.with_name("senders.csv")).write_text("sender,datasets\nsender,parties\n", encoding="utf-8")
    lake.ingest(senders)
    for _ in range(2):
        lake.nightly(inbox)
    noted = Job(store, conf).journal.entries[-1].tables
    if "inbox_files" in noted:
        raise Refusal("The second night opened the inbox's file again: this platform lists it differently each time.")

    progress.info("Smoke 3/4: deleting, compacting, merging and vacuuming")
    job = Job(store, replace(conf, settings=replace(conf.settings, compact_after_appends=0)))
    store.execute(_PROBE, "DELETE FROM {table} WHERE number = 0")
    tidying.compact_versions(job)
    tidying.merge_small_files(job, merged_at=0)
    tidying.vacuum(job, vacuumed_at=0)

    progress.info("Smoke 4/4: verifying")
    verified = [lake.verify(), lake.verify(demo.facts["run"]), lake.verify(demo.facts["billing"])]
    return Summary(
        "The platform does all that Vartti needs of it.",
        [f"  {step.headline}" for step in (demo, *verified)],
        facts=demo.facts | {"smoke": True},
    )


def refuse_unless_repeats_are_skipped(store: Store, options: dict[str, str] | None = None) -> None:
    """The journal's numbers are safe only if Delta skips a writer's second commit of one `txnVersion`."""
    row = frame_of(store.spark, _PROBE, [{"number": 1}])
    for _ in range(2):
        store.append(_PROBE, row, {"txnAppId": "vartti-smoke", "txnVersion": "1"} if options is None else options)
    if store.count(_PROBE) != 1:
        raise Refusal("This platform ignores Delta's txnAppId, so two jobs could take one number. Do not use it.")
