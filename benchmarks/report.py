"""`python -m benchmarks.report`: the results as Markdown tables, and as a plot."""

import json
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

Results = dict[str, dict[str, Any]]
FOLDER = Path("build/benchmarks")
BEGIN, END = "<!-- results -->", "<!-- end of results -->"
_NOT_MEASURED = "not measured"
_COPY = "Spark copying the night's rows to Delta"
_OF_THE_NATION = {
    "night": "a whole night, which is the next four",
    **{name: f"`{name}`" for name in ("ingest", "nightly", "validate", "status", "settle", "correct")},
    "sum": "a day's sum from `measurements`",
    "bill": "billing its three days",
    "master": "loading the master data",
}
_CORES = ("2", "8", "32", "64", "128")


class Comparison(NamedTuple):
    work: str
    ours: str
    baseline: str
    theirs: str


COMPARISONS = (
    Comparison("settle, small", "settle-small", "Spark on rows, everything recomputed", "spark-everything"),
    Comparison("settle, large", "settle-large", "Spark on rows, changed keys first", "spark-changed-keys"),
    Comparison("settle, large", "settle-large", "DuckDB on sorted rows, one join", "duckdb-rows"),
    Comparison("settle, large", "settle-large", "a bare Spark scan of plain arrays", "scan-arrays"),
    Comparison("settle, large", "settle-large", "a bare Spark scan of packed arrays", "scan-packed"),
    Comparison("settle, large", "settle-large", "DuckDB on plain arrays, one join", "duckdb-arrays"),
    Comparison("settle, large, after a night", "settle-accrued", "DuckDB on sorted rows, one join", "duckdb-rows"),
    Comparison("settle, large", "settle-large", "settle, small", "settle-small"),
    Comparison("a night, on large", "night-large", "the same night with no accrual", "night-unaccrued"),
    Comparison("a night of 80 senders, on small", "night-senders", "the same rows from one", "night-one-sender"),
    Comparison("a night, on large", "night-large", "the same night on an empty history", "night-empty"),
    Comparison("`validate`, on large", "validate-large", "a night without it", "night-unvalidated"),
    Comparison("Finvoice for a month's bills, large", "finvoice-large", "making those bills", "letters-bill-large"),
    Comparison("ingest of CSV", "ingest", "Spark's reader copying the rows to Delta", "spark-csv"),
    Comparison("reading 1 GB of E66", "e66", "a bare `iterparse`", "e66-iterparse"),
    Comparison("bill a month, large", "bill-large", "Spark pricing it from rows", "spark-bills-large"),
    Comparison(
        "export as Parquet, for every party", "export-parquet", "Spark writing the quarters once", "spark-quarters"
    ),
    *(
        Comparison(f"`{name}` after 100,000 loads", f"{name}-aged", "the same values from one load", f"{name}-young")
        for name in ("ingest", "explain", "settle", "nightly", "compare")
    ),
    *(
        Comparison(f"the nation: {work}", f"nation-{name}", _COPY, "nation-copy")
        for name, work in _OF_THE_NATION.items()
    ),
    # These two run back to back, so the session is as warm for both.
    Comparison("small, with pairs and communities", "settle-communities", "with neither", "settle-no-links"),
)
_LOOKED_AT = "{seconds:.1f} s, {point_days} point-days, {read_mb} MB read"
_DISK = "{spark_mb:,} MB of Spark's disk and {scratch_mb:,} MB beside a lake of {lake_mb:,} MB"
_FINDINGS = (
    ("the first night on large, which accrues all its history", "accrue-large", _LOOKED_AT.partition(",")[0]),
    ("moving small in at once", "moving-in-whole-disk", _DISK),
    ("moving small in by waves of a tenth", "moving-in-waves-disk", _DISK),
    ("PDF for a month's bills, small", "pdf-small", "{documents:,} in {seconds:.0f} s"),
    ("times that a day's commands read the history", "depth", "{histories_read}"),
    ("rows that a night shuffles after another `payment_days`", "depth", "{other_payment_days} of an ordinary night's"),
    ("rows that `status` shuffles after a newer grid area", "depth", "{newer_area} of those before"),
    ("versions read for an hour that is chosen by `start`", "depth", "{months_for_an_hour} months'"),
    ("a second run with nothing new", "nothing-new", _LOOKED_AT),
    ("a run after every `annual_kwh` changed", "new-annual-kwh", _LOOKED_AT),
    ("storage, as `ingest` wrote it", "storage-ingested", "{bytes_a_value} bytes a value, of {values:,}"),
    ("storage, large", "storage-large", "{bytes_a_value} bytes a value, {mb:,} MB"),
    ("the memory of the reader of E66", "e66", "at most {peak_mb} MB for a message of {mb:,} MB"),
    ("one point's day from large", "one-day", "{seconds:.1f} s, from {files} of the files"),
    ("files after a year of loads", "small-files", "{files_before} from {loads} loads, and {files} after `nightly`"),
)
_MEMORY = {
    "settle-small": "settle, small",
    "settle-large": "settle, large",
    "settle-value-by-value": "settle, every value registered apart",
    "settle-multiplier": "settle, a twentieth wrong for three years",
    "settle-accrued": "settle, large, after a night",
    "night-large": "a night, on large",
    "night-senders": "a night of 80 senders",
    "settle-aged": "settle after 100,000 loads",
    "export-parquet": "export as Parquet",
    "moving-in-waves": "moving small in by waves",
    "validate-large": "`validate`, on large",
    "finvoice-small": "Finvoice, small",
    "finvoice-large": "Finvoice, large",
    "bill-small": "bill, small",
    "bill-large": "bill, large",
    **{f"nation-{name}": f"the nation: {work}" for name, work in _OF_THE_NATION.items() if name != "night"},
}


def newest_results(path: Path, scale: str) -> Results:
    rows = map(json.loads, path.read_text(encoding="utf-8").splitlines()) if path.exists() else ()
    return {row["name"]: row for row in rows if row["scale"] == scale}


def tables(results: Results) -> str:
    if not results:
        return "Nothing has been measured at this scale."
    machines = "; ".join(sorted({row["machine"] for row in results.values()}))
    parts = [
        f"Measured at the scale `{next(iter(results.values()))['scale']}` on {machines}.",
        _table(("work", "Vartti", "baseline", "its time", "Vartti is"), _comparisons(results)),
        _table(("also", "found"), [(what, _filled(text.format_map, results, name)) for what, name, text in _FINDINGS]),
        _table(
            ("work", "time", "all processes", "JVM", "Python driver", "largest worker", "longest task ÷ median"),
            [_costs(what, results.get(name, {})) for name, what in _MEMORY.items()],
        ),
        _table(
            ("predicted for the nation", "measured", *(f"{cores} cores" for cores in _CORES)), _predictions(results)
        ),
    ]
    return "\n\n".join(filter(None, parts))


def plot(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    names = {"settle-large": "Vartti: every rule, and the ledger"}
    names |= {"settle-accrued": "Vartti, after the nights have accrued"}
    names |= {row.theirs: row.baseline for row in COMPARISONS[1:6]}
    measured = sorted((results[name]["seconds"], name) for name in names if name in results)
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    axes = figure.subplots()
    colours = ["#0b62a4" if name.startswith("settle") else "#b3bcc5" for _, name in measured]
    bars = axes.barh([names[name] for _, name in measured], [seconds for seconds, _ in measured], 0.62, color=colours)
    axes.bar_label(bars, fmt="%.1f s", padding=4)
    axes.set(xticks=[], xmargin=0.12)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    figure.suptitle(f"Settling the late changes among {results['settle-large']['values'] / 10**6:,.0f} million values")
    figure.savefig(path, dpi=150)


def _comparisons(results: Results) -> Iterable[Sequence[str]]:
    for work, ours, baseline, theirs in COMPARISONS:
        both = ours in results and theirs in results
        ratio = _ratio(results[ours]["seconds"] / results[theirs]["seconds"]) if both else ""
        yield work, _filled(_time, results, ours), baseline, _filled(_time, results, theirs), ratio


def _ratio(share: float) -> str:
    return f"{1 / share:.1f}× faster" if share < 1 else f"{share:.1f}× as slow"


def _time(row: dict[str, Any]) -> str:
    return f"{row['seconds']:.1f} s" + (" (once)" if len(row["all_seconds"]) == 1 else "")


def _costs(what: str, row: dict[str, Any]) -> Sequence[str]:
    sizes = [f"{row[name]:,} MB" if name in row else "" for name in ("total_mb", "jvm_mb", "driver_mb", "worker_mb")]
    ratios = [stage["longest_ms"] / max(stage["median_ms"], 1) for stage in row.get("stages", ()) if stage["tasks"] > 1]
    return what, _time(row) if row else _NOT_MEASURED, *sizes, f"{max(ratios):.1f}" if ratios else ""


def _predictions(results: Results) -> Iterable[Sequence[str]]:
    for name in ("night", "settle", "bill"):
        if row := results.get(f"nation-{name}"):
            yield name, f"{row['seconds']:.0f} s", *(f"{row['predicted_s'][cores]:.0f} s" for cores in _CORES)


def _filled(text: Callable[[dict[str, Any]], str], results: Results, name: str) -> str:
    try:
        return text(results[name])
    except KeyError:
        return _NOT_MEASURED


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Leaves out the rows that were not measured, and gives no table if that is all of them."""
    if not (measured := [row for row in rows if _NOT_MEASURED not in row]):
        return ""
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *measured))


def main() -> None:
    parser = ArgumentParser("python -m benchmarks.report", description=__doc__)
    parser.add_argument("--results", type=Path, default=FOLDER / "results.jsonl")
    parser.add_argument("--scale", default="full")
    parser.add_argument("--into", type=Path, help=f"a page whose text from {BEGIN} to {END} is replaced")
    parser.add_argument("--plot", type=Path, help="a PNG or SVG file to write")
    given = parser.parse_args()
    results = newest_results(given.results, given.scale)
    if not results or (given.plot and "settle-large" not in results):
        parser.error(f"{given.results} lacks results at the scale {given.scale}. Run `make bench` first.")
    if given.plot:
        plot(results, given.plot)
    if given.into is None:
        print(tables(results))
        return
    before, _, rest = given.into.read_text(encoding="utf-8").partition(BEGIN)
    if END not in rest:
        parser.error(f"{given.into} needs the lines {BEGIN} and {END}.")
    given.into.write_text(f"{before}{BEGIN}\n{tables(results)}\n{END}{rest.partition(END)[2]}", encoding="utf-8")


if __name__ == "__main__":
    main()
