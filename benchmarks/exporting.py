"""Times the export of a large settlement as Parquet, against Spark writing the view of its quarters."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from zipfile import ZipFile

import duckdb

from benchmarks.bench import Bench
from benchmarks.billing import MONTH
from benchmarks.market import CUTOFF


def parquet(bench: Bench) -> None:
    """The export writes each quarter for each of its parties, and the baseline once."""
    with bench.lake(replace(bench.small, long_pct=22, scattered_pct=0)) as lake:
        postings = lake.settle(cutoff=CUTOFF, name="run").facts["postings"]
        dsos = [row["dso_id"] for row in lake.view("invoices").select("dso_id").distinct().collect()]
        for stopwatch in bench.rounds("export-parquet", postings=postings):
            with bench.scratch() as out:
                folders = stopwatch(partial(lake.export, "run", out=out, formats="parquet")).facts["folders"]
                exported = _count_and_sum(*(folders[dso] for dso in dsos))
        for stopwatch in bench.rounds("spark-quarters"):
            with bench.scratch() as out:
                stopwatch(partial(lake.view("posting_quarters").write.parquet, str(out / "all"), compression="zstd"))
                assert _count_and_sum(out / "all") == exported


def letters(bench: Bench) -> None:
    """Times a billing and its Finvoices, at two sizes for the memory's sake, and the smaller's PDFs."""
    for size, spec in (("small", bench.small), ("large", bench.large)):
        with bench.lake(spec) as lake:
            for stopwatch in bench.rounds(f"letters-bill-{size}", exactly=1):
                documents = stopwatch(partial(lake.bill, MONTH, name="bills")).facts["documents"]
            for form in ("finvoice", "pdf") if size == "small" else ("finvoice",):
                for stopwatch in bench.rounds(f"{form}-{size}", exactly=1, documents=documents):
                    with bench.scratch() as out:
                        stopwatch(partial(lake.export, "bills", out=out, formats=form))
                        assert sum(len(ZipFile(path).namelist()) for path in out.glob("*/*.zip")) == documents


def _count_and_sum(*folders: str | Path) -> list[tuple[object, ...]]:
    files = [f"{folder}/*.parquet" for folder in folders]
    return duckdb.execute("SELECT count(*), sum(delta_kwh), sum(amount_eur) FROM read_parquet(?)", [files]).fetchall()
