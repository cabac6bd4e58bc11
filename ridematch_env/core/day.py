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

    Args:
        requests: All the day's requests. A policy sees each one only once it is released.
        forecast: What policies know of the requests to come, if anything.
        travel: The travel model. The default is the paper's.
        horizon_minutes: The day's end. By default, the last decision at which a request is open.
        name, tags: These label the day in results. A tag may be its class or its date.

    Examples:
        >>> from ridematch_env.days import generate_day
        >>> slow_day = Day(generate_day().requests, travel=GreatCircleTravel(speed_kmh=25))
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
