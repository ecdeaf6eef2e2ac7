"""Every measurement by its name. Those without a baseline come first, and warm the session for the others."""

from collections.abc import Callable

from benchmarks import aging, baselines, billing, depth, exporting, loading, messages, nation, nights, settling
from benchmarks.bench import Bench

MEASUREMENTS: dict[str, Callable[[Bench], None]] = {
    "value-by-value": settling.value_by_value,
    "multiplier": settling.wrong_multiplier,
    "settle-small": lambda b: settling.settle(b, "settle-small", b.small),
    "links": settling.links,
    "nothing-new": settling.nothing_new,
    "settle-large": lambda b: settling.settle(b, "settle-large", b.large),
    "settle-accrued": settling.settle_after_a_night,
    "duckdb-rows": lambda b: settling.duckdb_baseline(b, "duckdb-rows", b.large, on_arrays=False),
    "bill-small": lambda b: billing.bill(b, "small", b.small),
    "bill-large": lambda b: billing.bill(b, "large", b.large),
    "storage": loading.storage,
    "one-day": loading.one_day,
    "night": nights.night,
    "validate": nights.validation,
    "letters": exporting.letters,
    "senders": nights.senders,
    "aging": aging.aging,
    "export": exporting.parquet,
    "ingest": loading.csv,
    "e66": messages.e66,
    "moving-in": loading.moving_in,
    "small-files": loading.small_files,
    "scan": settling.scan,
    "duckdb-arrays": lambda b: settling.duckdb_baseline(b, "duckdb-arrays", b.large, on_arrays=True),
    "depth": depth.depth,
    "nation": nation.nation,
    "spark-changed-keys": lambda b: settling.spark_baseline(
        b, "spark-changed-keys", b.large, baselines.spark_changed_keys
    ),
    "spark-everything": lambda b: settling.spark_baseline(b, "spark-everything", b.small, baselines.spark_everything),
}
