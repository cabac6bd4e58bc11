"""Made-up cities: smooth demand around a few centres, of every density, size and notice."""

from dataclasses import dataclass

import numpy as np

from ridematch_env.core import Floats, GreatCircleTravel, Requests, Travel

_KM_PER_DEGREE = 111.2  # The cities lie on the equator.
_KM_BETWEEN_COPIES = 300


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass(frozen=True)
class Habits:
    """The fields that a file of trips usually lacks."""

    driver_share: float
    lead_minutes: tuple[float, float]  # uniform; below zero is a request that is announced late
    slack_minutes: tuple[float, float]

    @staticmethod
    def draw(rng: np.random.Generator) -> "Habits":
        """Those of `ridematch import` half of the time."""
        if rng.random() < 0.5:
            return Habits(0.5, (15, 60), (20, 20))
        lead, slack = log_uniform(rng, 15, 180), log_uniform(rng, 8, 40)
        spread = rng.choice([0, 0.5])
        return Habits(
            rng.uniform(0.3, 0.75),
            (lead * rng.uniform(-0.25, 0.5), lead),
            (slack * (1 - spread), slack * (1 + spread)),
        )

    def requests(
        self, places: Floats, departure: Floats, travel: Travel, rng: np.random.Generator
    ) -> Requests:
        """Requests for trips between `places`, of shape (2, trips, 2)."""
        count, (origin, destination) = len(departure), places
        release = np.maximum(departure - rng.uniform(*self.lead_minutes, count), 0)
        minutes = np.minimum(travel.legs(origin, destination)[1], 1440)
        arrival = departure + minutes + rng.uniform(*self.slack_minutes, count)
        is_driver = rng.random(count) < self.driver_share
        return Requests(
            np.arange(count), is_driver, origin, destination, release, departure, arrival
        )


class City:
    """From a bike-share's few short trips between stations to a metropolis's taxis."""

    def __init__(self, rng: np.random.Generator) -> None:
        radius_km, centres = log_uniform(rng, 1.2, 15), rng.integers(2, 25)
        self._centres = rng.normal(0, radius_km * 0.7, (centres, 2)) * [1, rng.uniform(0.3, 1)]
        self._spread_km = radius_km * np.exp(rng.uniform(np.log(0.03), np.log(0.6), centres))
        # How much each centre sends and draws, at the start of the day and at its end.
        self._pull = rng.lognormal(0, 1, centres) * rng.lognormal(0, 0.6, (2, 2, centres))
        self._reach_km = radius_km * log_uniform(rng, 0.25, 2)
        self._stations = None
        if rng.random() < (0.6 if radius_km < 3 else 0.15):
            self._stations = self._points(np.zeros(int(log_uniform(rng, 20, 200))), 0, rng)
        per_hour = log_uniform(rng, 15, 1500)
        self._hours = float(np.clip(2500 / per_hour, 4, 14))
        self.trips = per_hour * self._hours
        self._profile = np.exp(np.cumsum(rng.normal(0, 0.3, int(self._hours) + 1)))
        self.habits, self.travel = Habits.draw(rng), GreatCircleTravel()
        if rng.random() < 0.4:
            self.travel = GreatCircleTravel(
                rng.uniform(0, 0.7), rng.uniform(1.1, 1.5), rng.uniform(12, 50)
            )

    def day(self, rng: np.random.Generator, copies: int = 1) -> Requests:
        """Days differ in how busy they are, and when. `copies` of the city lie far apart."""
        count = rng.poisson(copies * self.trips * rng.lognormal(0, 0.2))
        profile = self._profile * rng.lognormal(0, 0.15, len(self._profile))
        grid = np.linspace(0, 1, 200)
        busy = np.cumsum(np.interp(grid, np.linspace(0, 1, len(profile)), profile))
        when = np.interp(rng.random(count), busy / busy[-1], grid)
        origin = self._points(when, 0, rng)
        # Of several possible destinations, the nearer are the likelier.
        options = np.stack([self._points(when, 1, rng) for _ in range(6)])
        km = np.linalg.norm(options - origin, axis=2)
        best = (rng.gumbel(size=km.shape) - km / self._reach_km).argmax(axis=0)
        places = np.stack([origin, options[best, np.arange(count)]])
        if self._stations is not None:
            away = (self._stations**2).sum(axis=1) - 2 * places @ self._stations.T
            places = self._stations[away.argmin(axis=2)]
        places[..., 1] += _KM_BETWEEN_COPIES * rng.integers(copies, size=count)
        departure = 30 + 60 * self._hours * when
        return self.habits.requests(places / _KM_PER_DEGREE, departure, self.travel, rng)

    def _points(self, when: Floats, end: int, rng: np.random.Generator) -> Floats:
        early, late = (
            rng.choice(len(pull), len(when), p=pull / pull.sum()) for pull in self._pull[end]
        )
        centre = np.where(rng.random(len(when)) < when, late, early)
        return (
            self._centres[centre] + rng.normal(size=(len(when), 2)) * self._spread_km[centre, None]
        )
