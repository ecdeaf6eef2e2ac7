"""Reads `conf/` and a user's overrides of it, and refuses unknown keys.

`ranges` is imported only when needed, since executors import this module and should not pay for pydantic.
"""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args, get_type_hints

from vartti.common.errors import Refusal, WrongCall
from vartti.market.parameters import BEFORE_RECORDED, Parameters

_PACKAGE = Path(__file__).resolve().parents[1]
CONF_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
"""Inside the package when it came from a wheel, at the top of a checkout otherwise."""

ENVIRONMENT_PREFIX = "VARTTI_CONF_"


@dataclass(frozen=True)
class Settings:
    """The settings that tune how jobs run, as against the market's parameters. `conf/settings.toml` explains each."""

    max_bad_rows_pct: Decimal
    expectations_folder: str
    bucket_point_days: int
    wave_point_days: int
    excerpts_from_versions: int
    catch_up_point_days: int
    wave_values: int
    max_file_mb: int
    max_party_rows: int
    max_view_versions: int
    abandon_after_hours: int
    compact_after_appends: int
    watch_days: int
    silent_after_hours: int
    due_after_hours: int
    max_absent_points_pct: Decimal
    unwatched_senders: str
    one_writer: bool
    safe_log_store: bool
    pdf_font: str


@dataclass(frozen=True)
class Conf:
    parameters: Parameters
    settings: Settings
    spark: Mapping[str, str]
    """Spark's settings, for a session that Vartti starts itself."""
    accounts: Mapping[str, str]
    """The account numbers of voucher files."""

    def with_recorded(self, rows: Mapping[str, Any]) -> "Conf":
        """Gives this configuration with the parameters that a run recorded.

        Their ranges are not checked, since the run is a fact. One that did not exist then is from `BEFORE_RECORDED`.
        """
        from vartti.config.ranges import Allowed, dated

        rows = {**BEFORE_RECORDED, **rows}
        if lacking := [name for name in _PARAMETER_TYPES if name not in rows]:
            raise Refusal(f"The run's entry lacks the parameter {lacking[0]}. Restore the journal from a backup.")
        recorded = {
            name: dated(name, rows[name], "the journal", Allowed(kind, "its recorded value, from a backup"))
            for name, kind in _PARAMETER_TYPES.items()
        }
        return replace(self, parameters=Parameters(**recorded))


_PARAMETER_TYPES = {name: get_args(hint)[0] for name, hint in get_type_hints(Parameters).items()}
_SETTING_TYPES = get_type_hints(Settings)


def load_conf(overrides: str | os.PathLike[str] | Mapping[str, Any] | None = None) -> Conf:
    """Merges the packaged values, then those of a TOML file or a mapping, then those of the environment."""
    from vartti.config.ranges import ALLOWED, check_pairs, checked, dated

    layers = [(name, read_toml(CONF_FOLDER / name)) for name in ("parameters.toml", "settings.toml")]
    layers.append(("spark/local.toml", {"spark": read_toml(CONF_FOLDER / "spark" / "local.toml")}))
    accounts = read_toml(CONF_FOLDER / "accounts.toml")
    if isinstance(overrides, Mapping):
        layers.append(("conf", dict(overrides)))
    elif isinstance(overrides, str | os.PathLike):
        layers.append((str(overrides), read_toml(Path(overrides))))
    elif overrides is not None:
        raise WrongCall(f"conf cannot be {overrides!r}. Give the path of a TOML file, or a mapping.")
    layers += [
        (variable, {variable.removeprefix(ENVIRONMENT_PREFIX).lower(): text})
        for variable, text in sorted(os.environ.items())
        if variable.startswith(ENVIRONMENT_PREFIX)
    ]
    parameters: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    spark: dict[str, str] = {}
    origins: dict[str, str] = {}
    for origin, values in layers:
        for key, value in values.items():
            origins[key] = origin
            if key in _PARAMETER_TYPES:
                parameters[key] = dated(key, value, origin, ALLOWED[key])
            elif key in _SETTING_TYPES:
                settings[key] = checked(key, value, origin, ALLOWED[key])
            elif key == "accounts":
                accounts |= _accounts(value, accounts, origin)
            elif key == "spark" and isinstance(value, Mapping):
                spark |= _spark_settings(value)
            elif key == "spark":
                raise WrongCall(f"{origin}: spark cannot be '{value}'. Give it a table, as conf/spark/local.toml is.")
            else:
                close = get_close_matches(str(key), [*_PARAMETER_TYPES, *_SETTING_TYPES], n=1)
                hint = f"Did you mean {close[0]}?" if close else "conf/ lists the keys."
                raise WrongCall(f"{origin}: {key} is no parameter or setting. {hint}")
    check_pairs(parameters, origins)
    return Conf(Parameters(**parameters), Settings(**settings), spark, accounts)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"), parse_float=Decimal)
    except OSError as error:
        raise WrongCall(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except ValueError as error:
        raise WrongCall(f"{path} is not TOML in UTF-8: {error}. The files in conf/ show the form.") from None


def _accounts(given: object, known: Mapping[str, str], origin: str) -> dict[str, str]:
    if (
        not isinstance(given, Mapping)
        or given.keys() - known.keys()
        or not all(str(number).strip() for number in given.values())
    ):
        raise WrongCall(f"{origin}: accounts cannot be '{given}'. Give it a table of numbers for {', '.join(known)}.")
    return {name: str(number) for name, number in given.items()}


def _spark_settings(values: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Flattens Spark's settings into dotted keys, since TOML nests a dotted key unless it is quoted."""
    flat: dict[str, str] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= _spark_settings(value, f"{prefix}{key}.")
        else:
            name = f"spark.{prefix}{key}".replace("spark.spark.", "spark.", 1)
            flat[name] = str(value).lower() if isinstance(value, bool) else str(value)
    return flat
