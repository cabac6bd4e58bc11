"""New York's green taxis in 2023: January to train and validate, and February to test."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...core import Day, Requests
from ..importing import import_trips
from ..loading import load_days
from ..trips.options import ImportOptions
from .downloads import SourceFile
from .recipe import Recipe, Splits

_TRIP_HOST = "https://d37ci6vzurychx.cloudfront.net/trip-data"
_ZONE_HOST = (
    "https://raw.githubusercontent.com/toddwschneider/nyc-taxi-data/"
    "c65ad8332a44f49770644b11576c0529b40bbc76/shapefiles/taxi_zones"
)
_MONTHS = {
    "green_tripdata_2023-01.parquet": (
        "9f0e03dd7f8f94ecc15949cdbfd2a4e1fc9ebb41a11882215158c9fc95012e31"
    ),
    "green_tripdata_2023-02.parquet": (
        "bcc2821d639197cbb09aeb8994121a7004f2a6568a64bf4839015db802f62743"
    ),
}
_ZONES = {
    "taxi_zones.shp": "70a5ec90bf0b6a4609b0846638e5331fee861830633cf29c4f6ed846d5d4c2ea",
    "taxi_zones.dbf": "8aada81ec3f00bdfdf1f7c21302d0f7f45d1b99e8f8b1f60e40ef9180c42a523",
    "taxi_zones.prj": "496a9166511a534dc8eff570dac27cdc91c817fe605e463b7ca70b25e94fbfd9",
}
_FIRST_VALIDATION_DAY, _FIRST_TEST_DAY = "2023-01-25", "2023-02-01"


def _read(paths: Sequence[Path]) -> dict[str, Requests]:
    """Each file also has a few trips with dates of other months, which are left out."""
    options = ImportOptions(
        places=paths[len(_MONTHS)],
        columns={"place_id": "OBJECTID"},  # LocationID gives some zones their neighbour's number.
        seed=0,
        driver_share=0.5,
        lead_minutes=(15.0, 60.0),
        slack_minutes=20.0,
    )
    return {
        day.name: day.requests
        for path in paths[: len(_MONTHS)]
        for day in import_trips(path, options=options).days
        if day.name[: len("2023-01")] in path.name
    }


def _split(trips: Mapping[str, Requests]) -> Splits:
    dated = [Day(trips[date], name=date, tags={"date": date}) for date in sorted(trips)]
    days = load_days(dated[1:], history=dated, history_days=40)  # The first is only history.
    return (
        [day for day in days if day.name < _FIRST_VALIDATION_DAY],
        [day for day in days if _FIRST_VALIDATION_DAY <= day.name < _FIRST_TEST_DAY],
        [day for day in days if day.name >= _FIRST_TEST_DAY],
    )


NYC = Recipe(
    version=1,
    period_minutes=5.0,
    credit="trip records and taxi zones of the New York City Taxi and Limousine Commission",
    files=tuple(
        SourceFile(name, f"{host}/{name}", checksum)
        for host, files in ((_TRIP_HOST, _MONTHS), (_ZONE_HOST, _ZONES))
        for name, checksum in files.items()
    ),
    read=_read,
    split=_split,
)
