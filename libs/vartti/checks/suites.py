"""Reads the suites of expectations that a data steward edits, and refuses anything unknown in them."""

import json
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from vartti.common.errors import WrongCall
from vartti.config.load import CONF_FOLDER, Settings, read_toml

SUITES = ("load", "settlement", "billing", "correction")
_OWN_KEYS = {"says": str, "type": str, "blocking": bool}


@dataclass(frozen=True)
class Expectation:
    origin: str
    """Its file and its place in it."""
    says: str
    type: str
    blocking: bool
    arguments: dict[str, Any]

    @property
    def definition(self) -> str:
        return f"{self.type} {json.dumps(self.arguments, default=str, ensure_ascii=False)}"


def read_suite(settings: Settings, name: str) -> list[Expectation]:
    path = _path_of(settings, name)
    content = read_toml(path)
    listed = content.pop("expectation", [])
    if content or not isinstance(listed, list) or not all(isinstance(entry, dict) for entry in listed):
        raise WrongCall(f"{path} may hold only [[expectation]] entries. The files in conf/expectations show the form.")
    return [_expectation(f"{path}, expectation {number}", entry) for number, entry in enumerate(listed, 1)]


def _path_of(settings: Settings, name: str) -> Path:
    """Finds a suite in the steward's folder, which need only hold those that differ, or else among Vartti's own."""
    if settings.expectations_folder:
        folder = Path(settings.expectations_folder).expanduser()
        if not folder.is_dir():
            raise WrongCall(f"expectations_folder is {folder}, which is no folder. Check the path.")
        if strays := sorted(path.name for path in folder.glob("*.toml") if path.stem not in SUITES):
            known = ", ".join(f"{suite}.toml" for suite in SUITES)
            raise WrongCall(f"{folder / strays[0]} would never be used. Name a suite one of {known}.")
        if (users_file := folder / f"{name}.toml").exists():
            return users_file
    return CONF_FOLDER / "expectations" / f"{name}.toml"


def _expectation(origin: str, entry: dict[str, Any]) -> Expectation:
    for key, kind in _OWN_KEYS.items():
        if not isinstance(entry.get(key), kind):
            raise WrongCall(f"{origin} needs `{key}`, as {'true or false' if kind is bool else 'text'}.")
    arguments = {key: _for_pandas(value) for key, value in entry.items() if key not in _OWN_KEYS}
    return Expectation(origin, entry["says"], entry["type"], entry["blocking"], arguments)


def _for_pandas(value: Any) -> Any:
    """Turns decimals into floats. A threshold only judges a figure, and never becomes part of one."""
    if isinstance(value, list):
        return [_for_pandas(item) for item in value]
    return float(value) if isinstance(value, Decimal) else value
