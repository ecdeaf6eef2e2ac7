"""Gathers the prices of ENTSO-E's and Nord Pool's formats, and refuses two prices for one interval."""

from decimal import Decimal

from vartti.common.errors import Refusal
from vartti.ingest.readers import limits
from vartti.ingest.readers.batch import Batch, ReadOptions
from vartti.ingest.readers.check import check_cells
from vartti.ingest.readers.values.cells import Records
from vartti.ingest.readers.values.headers import require_dataset
from vartti.ingest.readers.values.ids_and_codes import Unreadable, shown
from vartti.ingest.readers.values.numbers import parse_number
from vartti.ingest.readers.values.price_conflicts import QUARTERS_FROM
from vartti.ingest.readers.values.value_headings import refuse_other_prices
from vartti.market.calendar import HOUR, QUARTER, Instant, to_datetime
from vartti.market.datasets import PRICES

RESOLUTIONS = {QUARTER: "PT15M", HOUR: "PT1H"}
NO_PRICE = "without a price: those times stay unpriced, and never count as 0"
_HOURLY_MEANS = (
    "Some prices are hourly, though the market has priced each quarter since October 2025. "
    "They are presumably means: load the 15-minute prices instead."
)


class PriceList(Records):
    def __init__(self, file: str, options: ReadOptions) -> None:
        require_dataset(file, PRICES, options)
        refuse_other_prices(file, "")
        super().__init__(*PRICES.names)
        self._file, self._options = file, options
        self._prices: dict[tuple[Instant, int], str] = {}

    def add_price(self, line: int, original: str, start: Instant, length: int, price: str) -> None:
        if len(self) >= limits.PRICES_IN_DOCUMENT:
            raise Refusal(f"{self._file} has more than {limits.PRICES_IN_DOCUMENT:,} prices. Export a shorter time.")
        if length not in RESOLUTIONS:
            minutes = length * 60 // HOUR
            return self.reject(line, original, f"The interval is {minutes} minutes long. Export 15-minute prices.")
        when, earlier = to_datetime(start).isoformat(), self._prices.get((start, length))
        if earlier is not None:
            if not _same(earlier, price):
                both = f"{shown(earlier)} and {shown(price)}"
                raise Refusal(f"{self._file} has two prices for {when}, {both}. Export one auction's prices.")
            return self.skip(line, original, "with a price that the file has already given")
        self._prices[start, length] = price
        if length == HOUR and start >= QUARTERS_FROM:
            self.warnings.append(_HOURLY_MEANS)
        return self.add(line, original, (when, RESOLUTIONS[length], price))

    def batch(self) -> Batch:
        return check_cells(self._file, PRICES, self.cells(), self._options)


def _number(price: str) -> Decimal:
    return parse_number(price, 20, 20, ".")


def _same(text: str, other: str) -> bool:
    try:
        return text == other or _number(text) == _number(other)
    except Unreadable:
        return False
