"""Words, numbers and days in the reader's language, whatever the machine's locale."""

import tomllib
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cache
from importlib.resources import files

from vartti.market.calendar import FINLAND, Instant, to_datetime
from vartti.market.money import rounded

LANGUAGES = ("fi", "sv", "en")
_SPACE = "\N{NO-BREAK SPACE}"


@cache
def phrases() -> dict[str, dict[str, str]]:
    return tomllib.loads(files(__package__).joinpath("words.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Words:
    """Formats in one language. Called with a key of `words.toml`, it returns that phrase."""

    language: str

    def __call__(self, key: str, **values: object) -> str:
        return phrases()[key][self.language].format(**values)

    def number(self, value: Decimal | int, places: int = 2) -> str:
        text = f"{rounded(value, places):,f}".replace("-", "−")
        return text.replace(",", _SPACE).replace(".", ",") if self.language != "en" else text

    def short(self, value: Decimal, most_places: int, least_places: int = 0) -> str:
        """Writes a number without the zeros that would end it."""
        places = next(
            places
            for places in range(least_places, most_places + 1)
            if rounded(value, places) == rounded(value, most_places)
        )
        return self.number(value, places)

    def eur(self, value: Decimal) -> str:
        return f"{self.number(value)}{_SPACE}€"

    def percent(self, value: Decimal) -> str:
        return f"{self.short(value, 2)}{_SPACE}%"

    def day(self, day: date) -> str:
        if self.language != "en":
            return f"{day.day}.{day.month}.{day.year}"
        return _SPACE.join((str(day.day), self._month_name(day.month)[:3], str(day.year)))

    def days(self, first: date, last: date) -> str:
        return self.day(first) if first == last else f"{self.day(first)}{_SPACE}– {self.day(last)}"

    def month(self, month: str) -> str:
        return f"{self._month_name(int(month[5:]))} {month[:4]}"

    def time(self, instant: Instant) -> str:
        """Formats an instant in Finnish time."""
        moment = to_datetime(instant).astimezone(FINLAND)
        return self("time", day=self.day(moment.date()), hour=moment.hour, minute=moment.minute)

    def _month_name(self, number: int) -> str:
        return self("months").split()[number - 1]
