"""Measures the reader of E66 alone, against a parse that does nothing with the same message."""

import resource
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from lxml import etree

from benchmarks.bench import Bench, in_own_process
from vartti.demo.synthetic import ids
from vartti.ingest.readers import ReadOptions
from vartti.ingest.readers.formats.e66 import MESSAGE
from vartti.ingest.readers.formats.e66_pieces import envelope_of, read_in_pieces
from vartti.ingest.readers.limits import HEAD_BYTES, MB

_OPENING = f"""<EnergyTimeSeriesMessage xmlns="{MESSAGE}" xmlns:h="urn:fi:Datahub:mif:common:HDR_Header:elements:v1"
 xmlns:ns3="urn:fi:Datahub:mif:metering:E66_EnergyTimeSeries:elements:v1"><EnergyTimeSeries>
<Header><h:Creation>2026-02-01T03:00:00Z</h:Creation></Header>
"""
_SERIES = """<Transaction><ns3:ObservationPeriodTimeSeriesPeriod><ns3:ResolutionDuration>PT15M</ns3:ResolutionDuration>
<ns3:Start>2026-01-30T22:00:00Z</ns3:Start><ns3:End>2026-01-31T22:00:00Z</ns3:End></ns3:ObservationPeriodTimeSeriesPeriod>
<ns3:ProductIncludedProductCharacteristic><ns3:Identification>8716867000030</ns3:Identification>
<ns3:UnitType>kWh</ns3:UnitType></ns3:ProductIncludedProductCharacteristic><ns3:MeteringPointUsedDomainLocation>
<ns3:Identification>{}</ns3:Identification></ns3:MeteringPointUsedDomainLocation>
{}</Transaction>
"""
_VALUE = "<ns3:OBS><ns3:SEQ>{}</ns3:SEQ><ns3:EOBS><ns3:QTY>{}.{:03}</ns3:QTY></ns3:EOBS></ns3:OBS>\n"


def e66(bench: Bench) -> None:
    """Each is timed in a new process, by the processor's clock."""
    points = bench.scale.nation_points * 12 // 380
    with bench.scratch() as folder:
        total_wh = in_own_process(write_message, file := folder / "message.xml", points)
        for name, work, expected in (("e66", read, total_wh), ("e66-iterparse", parse, 96 * points)):
            result, seconds, peak_mb = in_own_process(measured, work, file)
            assert result == expected
            bench.record(name, [seconds], values=96 * points, mb=file.stat().st_size // 10**6, peak_mb=peak_mb)


def write_message(file: Path, points: int) -> int:
    """Writes a day's quarters for each point, and gives their sum in Wh."""
    total_wh, random = 0, np.random.default_rng(66)
    with file.open("w") as out:
        out.write(_OPENING)
        for point in range(points):
            wh = random.integers(0, 3000, 96).tolist()
            values = "".join(_VALUE.format(at, *divmod(one, 1000)) for at, one in enumerate(wh, 1))
            out.write(_SERIES.format(ids.gsrn(point + 1), values))
            total_wh += sum(wh)
        out.write("</EnergyTimeSeries></EnergyTimeSeriesMessage>\n")
    return total_wh


def measured(work: Callable[[Path], int], file: Path) -> tuple[int, float, int]:
    started = time.process_time()
    return work(file), time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000


def read(file: Path) -> int:
    with file.open("rb") as stream:
        envelope = envelope_of(file.name, stream.read(HEAD_BYTES), ReadOptions())
        assert envelope
        stream.seek(0)
        batches = read_in_pieces(envelope, iter(partial(stream.read, MB), b""))
        return int(1000 * sum(pc.sum(batch.rows["kwh"]).as_py() or 0 for batch in batches))


def parse(file: Path) -> int:
    """Has lxml hand over each OBS, and throws it away."""
    count = 0
    for _, element in etree.iterparse(file, tag="{*}OBS"):
        count += 1
        if not count % 96 and (earlier := element.getparent().getprevious()) is not None:
            earlier.clear()
    return count
