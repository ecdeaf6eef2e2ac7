"""Runs Great Expectations. Only this module knows the library, and it imports it late, since that takes seconds."""

import logging
import os
import sys
import threading
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any

import pyarrow as pa

from vartti.checks.suites import Expectation
from vartti.common.errors import WrongCall

# The library keeps its context in a global.
_one_at_a_time = threading.Lock()


def warm_up() -> None:
    """Starts the import, so that it is done while Spark works."""
    if "great_expectations" not in sys.modules:
        import_module("pandas")  # here, as PySpark may be about to import it too
        threading.Thread(target=_import_library, name="vartti-gate").start()


def validate(suite: Sequence[Expectation], profile: pa.Table) -> list[tuple[bool, dict[str, Any]]]:
    """Returns, for each expectation, whether it held and what the library saw."""
    with _one_at_a_time, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        batch = _batch_definition().get_batch({"dataframe": _as_pandas(profile)})
        return [_outcome(batch, expectation, profile) for expectation in suite]


def _import_library() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    log = logging.getLogger("great_expectations")
    log.handlers, log.propagate = [logging.NullHandler()], False
    return import_module("great_expectations")


@cache
def _batch_definition() -> Any:
    context = _import_library().get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("vartti").add_dataframe_asset("profile")
    return asset.add_batch_definition_whole_dataframe("whole")


def _as_pandas(profile: pa.Table) -> Any:
    """Converts the profile, with decimals as floats. Those are only compared, and no amount is taken from them."""
    fields = [field.with_type(pa.float64()) if pa.types.is_decimal(field.type) else field for field in profile.schema]
    return profile.cast(pa.schema(fields)).to_pandas()


def _outcome(batch: Any, expectation: Expectation, profile: pa.Table) -> tuple[bool, dict[str, Any]]:
    registry = import_module("great_expectations.expectations.registry")
    try:
        made = registry.get_expectation_impl(expectation.type)(**{**expectation.arguments, "catch_exceptions": False})
        outcome = batch.validate(made, result_format="SUMMARY")
        raised = [info for info in outcome.exception_info.values() if isinstance(info, dict) or hasattr(info, "keys")]
        problem = next((info["exception_message"] for info in raised if info["raised_exception"]), None)
    except Exception as error:  # the library has no common class for a wrong definition
        problem = str(error)
    if problem is not None:
        raise WrongCall(
            f"{expectation.origin} cannot be judged: {' '.join(problem.split()).removesuffix('.')}. "
            f"Mend it. The profile's columns are {', '.join(profile.column_names)}."
        )
    return bool(outcome.success), dict(outcome.result)
