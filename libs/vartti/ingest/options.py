"""The options of `ingest`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from vartti.common.errors import Refusal, WrongCall
from vartti.market.calendar import Instant, finnish_time_text


@dataclass(frozen=True)
class LoadOptions:
    name: str | None = None
    dataset: str | None = None
    table: str | None = None
    """A catalog table to load."""
    point: str | None = None
    """The metering point of rows that name none."""
    timezone: str | None = None
    """The zone of times that name none."""
    resolution: str | None = None
    unit: str | None = None
    stamped_at: str | None = None
    column: tuple[str, ...] = ()
    rename: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    """`ReadOptions` explains these four."""
    as_settled: bool = False
    registered_at: Instant | None = None
    """The registration time of rows that have none."""
    earliest: Instant | None = None
    """An earlier registration time is moved to this."""
    replace: bool = False
    again: bool = False
    dry_run: bool = False
    strict: bool = False
    batch: str | None = None
    accepted: bool = False
    """Whether the values are Vartti's own estimates."""
    blanked_paths: Mapping[str, str] = field(default_factory=dict)
    """For files that are named after an erased person, the path to store."""

    def check(self, now: Instant) -> None:
        for option in ("name", "table", "point", "batch"):
            if (text := getattr(self, option)) is not None and not str(text).strip():
                raise WrongCall(f"--{option} is empty. Give it a value, or leave it out.")
        if self.registered_at is not None and self.registered_at > now:
            raise Refusal(
                f"--registered-at {finnish_time_text(self.registered_at)} is in the future. "
                "Give the time at which the rows became known, or now."
            )
