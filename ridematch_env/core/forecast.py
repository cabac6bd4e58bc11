"""What a policy may know of the requests to come. A forecast never holds the realised day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from .arrays import Bools, Floats, freeze
from .errors import RideMatchError, check_count
from .requests import Requests


class Scenarios(NamedTuple):
    """Whole days that might happen, as subsets of one pool of requests."""

    requests: Requests
    present: Bools  # (scenarios, requests)


@runtime_checkable
class Forecast(Protocol):
    """Covers the whole day. A policy uses the part that is released after the current period."""

    def possible(self) -> tuple[Requests, Floats]:
        """Requests that may be released, and the probability of each."""

    def scenarios(self, count: int, rng: np.random.Generator) -> Scenarios:
        """Draw `count` equally likely days."""


@dataclass(frozen=True, eq=False)
class IndependentForecast:
    """The paper's forecast: each potential request is released with its own probability."""

    requests: Requests
    probability: Floats  # (requests,)

    def __post_init__(self) -> None:
        probability = np.array(self.probability, dtype=np.float64)
        in_range = (probability >= 0) & (probability <= 1)
        if probability.shape != (len(self.requests),) or not in_range.all():
            raise RideMatchError("probability must hold one number from 0 to 1 for each request.")
        freeze(probability)
        object.__setattr__(self, "probability", probability)

    def possible(self) -> tuple[Requests, Floats]:
        return self.requests, self.probability

    def scenarios(self, count: int, rng: np.random.Generator) -> Scenarios:
        check_count("The number of scenarios", count, 1)
        present = rng.random((count, len(self.requests))) < self.probability
        used = np.flatnonzero(present.any(axis=0))
        return Scenarios(self.requests[used], present[:, used])


@dataclass(frozen=True, eq=False)
class HistoryForecast:
    """Past days, oldest first, each of which stands for one way that today could go.

    `possible` pools only the latest `pooled_days`, because the pairs among pooled requests grow
    with the square of their number. Scenarios come from all the days, and repeat a day only
    once every other has been drawn.
    """

    days: Sequence[Requests]
    pooled_days: int = 4

    def __post_init__(self) -> None:
        check_count("pooled_days", self.pooled_days, 1)
        if len(self.days) == 0:
            raise RideMatchError("A history needs at least one past day.")

    def possible(self) -> tuple[Requests, Floats]:
        latest = range(len(self.days))[-self.pooled_days :]
        pool = Requests.concatenate([self.days[index] for index in latest])
        return pool, np.full(len(pool), 1 / len(latest))

    def scenarios(self, count: int, rng: np.random.Generator) -> Scenarios:
        check_count("The number of scenarios", count, 1)
        drawn = np.resize(rng.permutation(len(self.days)), count)
        distinct = np.unique(drawn)
        parts = [self.days[int(index)] for index in distinct]
        source = np.repeat(distinct, [len(part) for part in parts])
        return Scenarios(Requests.concatenate(parts), drawn[:, None] == source)
