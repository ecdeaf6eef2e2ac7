"""Writes figures in Prometheus' text format. It needs no Spark, since that may be what has failed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from prometheus_client import CollectorRegistry, Gauge, write_to_textfile

from vartti.common.errors import Refusal


class NeedsAttention(Refusal):
    """`status --strict` has found a problem, and has written its figures."""


class Metrics:
    def __init__(self, problems: int) -> None:
        self._registry = CollectorRegistry()
        self.gauge("problems", "What `status --strict` fails on.").set(problems)

    def gauge(self, name: str, doc: str, *labels: str) -> Gauge:
        return Gauge(f"vartti_{name}", doc, labels, registry=self._registry)

    def write(self, out: Path) -> None:
        """Puts the file in place whole, as node_exporter's textfile collector wants."""
        try:
            write_to_textfile(str(out), self._registry)
        except OSError as error:
            raise Refusal(f"{out} cannot be written: {error.strerror}. Give --prometheus another file.") from None


@contextmanager
def failure_written(out: Path | None) -> Iterator[None]:
    """Leaves no earlier figures standing for a lake that cannot be read."""
    try:
        yield
    except Exception as error:
        if out and not isinstance(error, NeedsAttention):
            Metrics(problems=1).write(out)
        raise
