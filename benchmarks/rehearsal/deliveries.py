"""Writes into the inbox what the market's senders have registered since the last night."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks import layouts, master
from benchmarks.market import Market
from vartti.demo.synthetic.files import write_table
from vartti.market.calendar import Day, day_text, midnight
from vartti.rules.arrays.arrow import integers

_PRICES_KNOWN_DAYS_AHEAD = 1


class Deliveries:
    """Each grid area sends its own values, Datahub the points and contracts, and the exchange its prices."""

    def __init__(self, market: Market, inbox: Path) -> None:
        self._inbox, self._sent_until = inbox, 0
        self._datasets = master.datasets(market)
        on_time = [market.on_time(day) for day in range(market.spec.span[0], market.spec.span[1] + 1)]
        values = pa.concat_tables(layouts.measurements(market, one) for one in (*on_time, *map(market.late, on_time)))
        point = np.asarray(pc.index_in(values["metering_point_id"], market.ids))
        areas = master.area_numbers(market)[point]
        self._values = {f"area-{area + 1:02}": values.filter(areas == area) for area in np.unique(areas).tolist()}

    def senders(self) -> pa.Table:
        """None is a party: the clock is not moved, and a party could register nothing in the past."""
        of_datahub = " ".join(name for name in self._datasets if name != "prices")
        allowed = dict.fromkeys(self._values, "measurements") | {"exchange": "prices", "datahub": of_datahub}
        return pa.table({"sender": list(allowed), "datasets": list(allowed.values())})

    def send_until(self, day: Day) -> None:
        """Sends all that was registered before the day began."""
        for sender, values in self._values.items():
            self._send(sender, "measurements", day, values, integers(values["registered_at"]))
        for name, rows in self._datasets.items():
            if name == "prices":
                known_at = integers(rows["start"]) - (midnight(day + _PRICES_KNOWN_DAYS_AHEAD) - midnight(day))
                self._send("exchange", name, day, rows, known_at)
            else:
                dated = "registered_at" in rows.column_names
                self._send(
                    "datahub", name, day, rows, integers(rows["registered_at"]) if dated else np.zeros(len(rows))
                )
        self._sent_until = midnight(day)

    def _send(self, sender: str, dataset: str, day: Day, rows: pa.Table, known_at: np.ndarray) -> None:
        if len(new := rows.filter((self._sent_until <= known_at) & (known_at < midnight(day)))):
            write_table(new, self._inbox / sender / f"{dataset}-{day_text(day)}.parquet")
