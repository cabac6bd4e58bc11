"""Made-up cancellations: each request gets a risk, and by that risk a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core import Day, HistoryForecast, IndependentForecast, Requests, check_count, check_number


def draw_cancellations(requests: Requests, rate: float, seed: Sequence[int]) -> Requests:
    """Risks are uniform around `rate`, and times uniform from the release to the departure.

    The draws are a stream of their own. With one seed, a higher rate only adds cancellations.
    """
    stream = np.random.SeedSequence(list(seed), spawn_key=(1,))
    spread, chance, when = np.random.RandomState(np.random.PCG64(stream)).rand(len(requests), 3).T
    risk = rate + min(rate, 1 - rate) * (2 * spread - 1)
    notice = np.maximum(requests.earliest_departure - requests.release, 0)
    minute = np.where(chance < risk, requests.release + when * notice, np.inf)
    return requests.cancelling(minute, risk)


def add_cancellations(day: Day, rate: float, seed: int = 0) -> Day:
    """Make up cancellations for a day, in place of any that it has.

    Args:
        day: The day, which is not changed.
        rate: The mean share of the requests that cancel.
        seed: Another seed gives other cancellations.

    Returns:
        A day whose requests each show their own risk. Those of its forecast have the risk `rate`.

    Examples:
        >>> print(add_cancellations(generate_day(), rate=0.2).requests.risk.mean().round(1))
        0.2
    """
    check_number("cancel_rate", rate, high=1)
    check_count("seed", seed)
    if rate == 0:
        return day

    def at_risk(requests: Requests) -> Requests:
        return requests.cancelling(None, np.full(len(requests), rate))

    forecast = day.forecast
    if isinstance(forecast, HistoryForecast):
        forecast = replace(forecast, days=tuple(map(at_risk, forecast.days)))
    elif isinstance(forecast, IndependentForecast):
        forecast = replace(forecast, requests=at_risk(forecast.requests))
    requests = draw_cancellations(day.requests, rate, [seed])
    tags = {**day.tags, "cancel_rate": rate}
    return replace(day, requests=requests, forecast=forecast, tags=tags)
