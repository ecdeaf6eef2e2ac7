"""`cost`: what one meter's values cost at spot, from files alone. It needs no lake, and no Spark."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from vartti.common.errors import Refusal, counted, some_of
from vartti.common.summary import Summary, text_table
from vartti.ingest.readers import ReadOptions, read_file
from vartti.ingest.readers.limits import MB
from vartti.ingest.staging.packing import pack
from vartti.market.calendar import day_text, span_text, stretches
from vartti.market.datasets import MEASUREMENTS, PRICES, Dataset
from vartti.market.money import EXACT, exact_sum, rounded
from vartti.market.parameters import Parameters
from vartti.rules.advice.cost import MonthCost, month_costs
from vartti.rules.history.prices import Prices
from vartti.rules.history.readings import VERSION_COLUMNS

_ANY_METER = "meter"


def cost(
    parameters: Parameters,
    values: Path,
    prices: Sequence[Path],
    corrected: Path | None,
    margin_c_kwh: Decimal | None,
    of_values: ReadOptions,
    of_prices: ReadOptions,
) -> Summary:
    """Prices the values month by month as a spot bill would, and again with a corrected file laid over them."""
    warnings: list[str] = []
    of_values = replace(of_values, point=_ANY_METER)
    files = [_read(path, MEASUREMENTS, of_values, warnings) for path in (values, corrected) if path]
    _refuse_several_meters(files)
    price_files = [_read_prices(path, of_prices, warnings) for path in prices]
    spot = Prices.of(
        pa.concat_tables(
            rows.append_column("load", pa.repeat(load, len(rows))) for load, rows in enumerate(price_files)
        )
    )
    versions = pa.concat_tables(_versions(rows, load) for load, rows in enumerate(files, start=1))
    costs = [month_costs(versions, loads, spot, margin_c_kwh, parameters) for loads in range(1, len(files) + 1)]
    if unpriced := stretches(day for months in costs for month in months for day in month.unpriced_days):
        raise Refusal(
            f"There is energy and no spot price on {some_of(map(span_text, unpriced), 10)}. Give --prices for those "
            "days too. A Finnish day needs prices from two market days."
        )
    if doubtful := sum(month.doubtful_days for month in costs[0]):
        warnings.append(
            f"{counted(doubtful, 'day')} of {values.name} lack values or have uncertain ones. A lacking value "
            "counts as 0 kWh."
        )
    return _summary(costs, margin_c_kwh is not None, warnings)


def _read(path: Path, dataset: Dataset, options: ReadOptions, warnings: list[str]) -> pa.Table:
    """Reads a file whole. Any bad row refuses it, since the cost would be too low without."""
    try:
        if path.stat().st_size > options.max_file_mb * MB:
            raise Refusal(f"{path} is over {options.max_file_mb:,} MB. Load it into a lake with `vartti ingest`.")
        batches = list(read_file(str(path), path.read_bytes(), replace(options, dataset=dataset.name)))
    except OSError as error:
        raise Refusal(f"{path} cannot be read: {error.strerror}. Give a file.") from None
    for batch in batches:
        warnings += [f"{path.name}: {warning}" for warning in batch.warnings]
        if len(batch.bad):
            first = batch.bad.slice(0, 1).to_pylist()[0]
            raise Refusal(
                f"{batch.file} has {counted(len(batch.bad), 'bad row')}. The first is on line {first['line']}: "
                f"{first['reason']}"
            )
    if not (tables := [batch.rows for batch in batches if batch.dataset is dataset and len(batch.rows)]):
        raise Refusal(f"{path} holds no {dataset.name}. Give the meter's values first, and the prices after --prices.")
    rows = pa.concat_tables(tables)
    if twice := _said_twice(rows, dataset):
        raise Refusal(f"{path} has two different rows for one interval, on lines {twice[0]} and {twice[1]}. Keep one.")
    return rows


def _read_prices(path: Path, options: ReadOptions, warnings: list[str]) -> pa.Table:
    """Reads a file of prices. A refusal names the flags as `cost` has them."""
    try:
        return _read(path, PRICES, options, warnings)
    except Refusal as refusal:
        message = str(refusal).replace("--column", "--price-column")
        if "--resolution" in message or "--stamped-at" in message:
            message += " In `cost` that flag is for the values, so give these prices a start and a resolution column."
        raise Refusal(message) from None


def _said_twice(rows: pa.Table, dataset: Dataset) -> tuple[int, int] | None:
    key = [name for name in (*dataset.key, "resolution", "registered_at") if name in dataset.names]
    value = "kwh" if dataset is MEASUREMENTS else "eur_per_mwh"
    groups = rows.group_by(key).aggregate([(value, "count_distinct"), ("line", "min"), ("line", "max")])
    twice = groups.filter(pc.field(f"{value}_count_distinct") > 1).sort_by("line_min").to_pylist()[:1]
    return (twice[0]["line_min"], twice[0]["line_max"]) if twice else None


def _refuse_several_meters(files: Sequence[pa.Table]) -> None:
    meters = {point_id for rows in files for point_id in pc.unique(rows["metering_point_id"]).to_pylist()} - {
        _ANY_METER
    }
    if len(meters) > 1:
        raise Refusal(
            f"The values are of {counted(len(meters), 'meter')}: {some_of(sorted(meters))}. Give one meter's."
        )


def _versions(rows: pa.Table, load: int) -> pa.Table:
    """Packs a file as a lake would. The corrected one wins whatever its rows say of their registration."""
    stated = pc.fill_null(rows["registered_at"], 0)
    added = {"metering_point_id": pa.repeat(_ANY_METER, len(rows)), "registered_at": stated}
    versions = pack(pa.table({name: added.get(name, rows[name]) for name in MEASUREMENTS.names}))
    versions = versions.rename_columns({"registered_at": "stated_at"})
    for name in ("attempt", "registered_at"):
        versions = versions.append_column(name, pa.repeat(load, len(versions)))
    return versions.select([name for name in VERSION_COLUMNS if name != "accepted"])


def _totals(months: Sequence[MonthCost]) -> dict[str, Any]:
    """Sums exactly, and rounds once."""
    sums = {
        name: exact_sum(getattr(month, name) for month in months)
        for name in ("kwh", "energy_eur", "margin_eur", "gross_eur")
    }
    mean = rounded(100 * Fraction(sums["energy_eur"]) / Fraction(sums["kwh"])) if sums["kwh"] else None
    return {name: value if name == "kwh" else rounded(value) for name, value in sums.items()} | {"average_c_kwh": mean}


def _summary(costs: Sequence[list[MonthCost]], has_margin: bool, warnings: list[str]) -> Summary:
    first, last = costs[0], costs[-1]
    months = []
    for name in [*sorted({month.name for month in last}), "in all"]:
        old, new = (_totals([month for month in side if name in (month.name, "in all")]) for side in (first, last))
        changes = {
            f"change_{key}": EXACT.subtract(new[key], old[key])
            for key in ("kwh", "energy_eur", "margin_eur", "gross_eur")
        }
        months.append({"month": name, **old, **(changes if len(costs) > 1 else {})})
    whole = months[-1]
    shown = {"month": "month", "kwh": "kWh", "average_c_kwh": "mean c/kWh", "energy_eur": "spot €"}
    shown |= {"margin_eur": "margin €"} if has_margin else {}
    shown |= {"gross_eur": "with VAT €"}
    shown |= (
        {"change_kwh": "corrected: kWh", "change_energy_eur": "spot €", "change_gross_eur": "with VAT €"}
        if len(costs) > 1
        else {}
    )
    rows = [
        [rounded(month[name], 3) if name.endswith("kwh") and "_c_" not in name else month[name] for name in shown]
        for month in months
    ]
    days = first[0].days[0], first[-1].days[1]
    headline = (
        f"{rounded(whole['kwh'], 3):,} kWh in {span_text(days)} cost {whole['energy_eur']} € at spot, without VAT."
    )
    if len(costs) > 1:
        headline += f" The corrected file changes that by {whole['change_energy_eur']:+} €."
    facts = {name: value for name, value in whole.items() if name != "month"}
    return Summary(
        headline,
        [
            *text_table(list(shown.values()), rows, most=1200),
            "Monthly fees, network service and electricity tax come on top.",
        ],
        warnings,
        facts | {"first_day": day_text(days[0]), "last_day": day_text(days[1]), "months": months[:-1]},
    )
