"""Write the project's own CSV."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core import Requests
from ...core.runtime.forks import fork_safe

if TYPE_CHECKING:
    import polars as pl

COLUMNS = (
    "id",
    "role",
    "origin_lat",
    "origin_lon",
    "destination_lat",
    "destination_lon",
    "release",
    "earliest_departure",
    "latest_arrival",
)
RISK = "cancellation_risk"  # This and "cancellation" follow, if the requests have them.
# A spreadsheet runs a cell that starts like this as a formula, unless an apostrophe comes first.
_FORMULA = r"'*[-=+@\t\r]"


def unescape(ids: pl.Series) -> pl.Series:
    """Take off the apostrophe that `to_csv` put on."""
    return ids.str.replace(f"^'({_FORMULA})", "$1")


@fork_safe
def to_csv(requests: Requests) -> bytes:
    """UTF-8, with as many digits as it takes to read back the very same numbers."""
    import polars as pl

    ids = pl.Series([str(name) for name in requests.ids.tolist()], dtype=pl.String)
    data = (
        ids.str.replace(f"^({_FORMULA})", "'$1"),
        pl.Series(np.where(requests.is_driver, "driver", "rider"), dtype=pl.String),
        *requests.origin.T,
        *requests.destination.T,
        requests.release,
        requests.earliest_departure,
        requests.latest_arrival,
    )
    columns = dict(zip(COLUMNS, data, strict=True))
    if requests.risk is not None:
        columns[RISK] = requests.risk
    if requests.cancellation is not None:
        columns["cancellation"] = pl.Series(requests.cancellation).replace(np.inf, None)
    return pl.DataFrame(columns).write_csv().encode()
