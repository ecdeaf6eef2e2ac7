"""The pages: a party's `statement`, and a `customer`'s letters as HTML and as `pdf`. Layouts are in `../templates`."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from vartti.market.words import Words


def render(template: str, words: Words, **values: Any) -> bytes:
    return _templates().get_template(template).render(t=words, **values).encode()


@cache
def _templates() -> Environment:
    loader = PackageLoader("vartti.export")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
