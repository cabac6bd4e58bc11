"""One realised day."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .forecast import Forecast
from .requests import Requests
from .runtime.errors import RideMatchError, check_number
from .travel import GreatCircleTravel, Travel, check_travel


@dataclass(frozen=True, eq=False)
class Day:
    """The requests that are really released, and what is known of them beforehand.

    Without `horizon_minutes`, the day runs to the last decision at which a request is open.
    `tags` label the day in reports: a generated day's class, or a recorded day's date.
    """

    requests: Requests
    forecast: Forecast | None = None
    travel: Travel = field(default_factory=GreatCircleTravel)
    horizon_minutes: float | None = None
    name: str = "day"
    tags: Mapping[str, str | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.requests, Requests):
            raise RideMatchError(f"requests must be a Requests, not {type(self.requests)}.")
        if self.horizon_minutes is not None:
            check_number("horizon_minutes", self.horizon_minutes, above=True)
        check_travel(self.travel)
        if self.forecast is not None and not hasattr(self.forecast, "possible"):
            raise RideMatchError(
                "forecast must be an IndependentForecast, a HistoryForecast or an object with "
                f"their two methods, not {type(self.forecast)}."
            )
