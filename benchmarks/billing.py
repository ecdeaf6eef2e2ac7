"""Measurements of `bill`."""

from decimal import Decimal
from fractions import Fraction
from functools import partial

from pyspark.sql import DataFrame

from benchmarks import baselines
from benchmarks.bench import Bench
from benchmarks.inputs import make_lookups, make_rows
from benchmarks.market import Spec
from vartti import Lake
from vartti.demo.synthetic.companies import reference_rows
from vartti.market.money import AMOUNT_PLACES, rounded
from vartti.spark.frames import rows_of

MONTH = "2026-02"


def bill(bench: Bench, name: str, spec: Spec) -> None:
    """The two take turns, for as many rounds each, so that a machine's slow minutes fall on both."""
    rows, lookups = bench.made(make_rows, spec), bench.made(make_lookups, spec)
    rounds = bench.scale.bill_repeats
    with bench.lake(spec) as lake, bench.scratch() as folder:
        ours = bench.rounds(f"bill-{name}", rounds, points=spec.points)
        theirs = bench.rounds(f"spark-bills-{name}", rounds)
        for our_stopwatch, their_stopwatch in zip(ours, theirs, strict=True):
            our_stopwatch(partial(lake.bill, MONTH, name="bills"))
            their_stopwatch(partial(baselines.spark_bills, bench.spark, rows, lookups, MONTH, folder / "priced"))
            _compare_all(bench.spark.read.format("delta").load(str(folder / "priced")), _billed(lake))
            lake.withdraw("bills", "to time it again")


def _compare_all(priced: DataFrame, billed: dict[str, dict]) -> None:
    plain = rows_of(priced.where("plain"))
    assert plain, "there is nothing to compare"
    for row in plain:
        _compare(row, billed[row["contract_id"]])


def _billed(lake: Lake) -> dict[str, dict]:
    query = """
        SELECT e.contract_id, e.kwh, e.energy_eur, n.energy_eur AS network_eur, n.peak_kw, c.product_id
        FROM energy_bills e JOIN network_bills n USING (metering_point_id)
        JOIN network_contracts c ON c.contract_id = n.contract_id"""
    tariffs = {row["product_id"]: row for row in reference_rows()["network_products"]}
    return {row["contract_id"]: row | tariffs[row["product_id"]] for row in rows_of(lake.sql(query))}


def _compare(priced: dict, bills: dict) -> None:
    def kwh(micro_kwh: int | None) -> Decimal | None:
        return None if micro_kwh is None else Decimal(micro_kwh).scaleb(-6)

    at_peak, other = priced["at_peak_micro_kwh"], priced["micro_kwh"] - priced["at_peak_micro_kwh"]
    network = at_peak * Fraction(bills["peak_c_kwh"]) + other * Fraction(bills.get("other_c_kwh", 0))
    expected = {
        "kwh": kwh(priced["micro_kwh"]),
        "peak_kw": kwh(priced["peak_micro_kw"]),
        "energy_eur": rounded(Fraction(priced["amount"], 10**AMOUNT_PLACES)),
        "network_eur": rounded(network / 10**8),
    }
    assert expected == {name: bills[name] for name in expected}, f"Spark gives {expected}, and Vartti {bills}"
