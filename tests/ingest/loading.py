"""Small files, and a lake to load them into."""

from vartti.config.load import load_conf
from vartti.ingest.load import ingest
from vartti.ingest.options import LoadOptions
from vartti.lake.job import Job
from vartti.rules.arrays.arrow import plain_rows
from vartti.rules.arrays.packed import items

VALUES = "metering_point_id,start,resolution,kwh,quality,registered_at"
CONTRACTS = "contract_id,metering_point_id,supplier_id,customer_id,first_day,registered_at"
AREAS = "grid_area_id,first_day,dso_id"
PRICES = "start,resolution,eur_per_mwh"
ON_TIME = "2024-05-11T04:00:00Z"
LATE = "2024-07-01T04:00:00Z"


def write(path, *lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path


def value(point, time, kwh, resolution="PT15M", quality="", registered_at=ON_TIME):
    """On 10 May 2024, when the Finnish day is three hours ahead: 09:00 is its quarter 48."""
    return f"{point},2024-05-10T{time}:00Z,{resolution},{kwh},{quality},{registered_at}"


def trusting(*senders):
    """The text of a senders.csv that lets each send anything."""
    return "\n".join(["sender,datasets", *(f"{sender},all" for sender in senders)])


def job_on(store, **conf):
    return Job(store, load_conf(conf))


def load(store, *sources, conf=None, **options):
    return ingest(job_on(store, **(conf or {})), sources, LoadOptions(**options))


def rows(frame, *columns):
    found = (row.values() for row in plain_rows(frame.select(*columns).toArrow()))
    return sorted((tuple(items(cell) if isinstance(cell, bytes) else cell for cell in row) for row in found), key=repr)
