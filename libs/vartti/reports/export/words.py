"""Words, numbers and days in the reader's language, whatever the machine's locale."""

import tomllib
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from vartti.market.calendar import FINLAND, Instant, to_datetime
from vartti.market.money import rounded
from vartti.reports.export.documents import Party

LANGUAGES = ("fi", "en")
_SPACE = "\N{NO-BREAK SPACE}"


def language_of(party: Party) -> str:
    """Picks `fi` or `en` for a party. There is no Swedish, and one who asked for it may not read Finnish."""
    return "fi" if party.language in (None, "fi") else "en"


@cache
def phrases() -> dict[str, dict[str, str]]:
    return tomllib.loads(files(__package__).joinpath("templates/words.toml").read_text(encoding="utf-8"))


@cache
def _templates() -> Environment:
    loader = PackageLoader(__package__)
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


@dataclass(frozen=True)
class Words:
    """Formats in one language. Called with a key of `words.toml`, it returns that phrase."""

    language: str

    def __call__(self, key: str, **values: object) -> str:
        return phrases()[key][self.language].format(**values)

    def page(self, template: str, **values: Any) -> bytes:
        return _templates().get_template(template).render(t=self, **values).encode()

    def number(self, value: Decimal | int, places: int = 2) -> str:
        text = f"{rounded(value, places):,f}".replace("-", "−")
        return text.replace(",", _SPACE).replace(".", ",") if self.language == "fi" else text

    def eur(self, value: Decimal) -> str:
        return f"{self.number(value)}{_SPACE}€"

    def percent(self, value: Decimal) -> str:
        return f"{self.number(value).rstrip('0').rstrip('.,')}{_SPACE}%"

    def day(self, day: date) -> str:
        if self.language == "fi":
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
