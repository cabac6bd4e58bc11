"""What a frame shows, whether it is drawn in pixels or in characters."""

import math
from dataclasses import dataclass

import numpy as np

from ..core import Bools, Floats, Instance, Ints, Move, Rules, Simulator, View, stops_in_order

_KM_PER_DEGREE = 111.195
_MIN_SPAN_KM = 2.0
# The map holds the middle 95% of the points each way, and a margin for those just beyond. A few
# remote suburbs would otherwise shrink the city to a blot. A crowded day needs a closer look still.
_TRIMMED, _REACH = 0.025, 0.1
_CROWDED, _TRIMMED_IF_CROWDED = 5000, 0.06


@dataclass(frozen=True)
class Extent:
    """The part of the world that a day's frames show, as kilometres east and north of `anchor`."""

    anchor: Floats  # (2,) latitude and longitude
    centre: Floats  # (2,) km
    span: Floats  # (2,) km

    @staticmethod
    def of(instance: Instance) -> "Extent":
        points = np.concatenate([instance.requests.origin, instance.requests.destination])
        if len(points) == 0:
            points = np.zeros((1, 2))
        anchor = np.quantile(points, 0.5, axis=0, method="lower")
        km = _project(points, anchor)
        trimmed = _TRIMMED_IF_CROWDED if len(instance.requests) > _CROWDED else _TRIMMED
        low = np.quantile(km, trimmed, axis=0, method="lower")
        high = np.quantile(km, 1 - trimmed, axis=0, method="higher")
        reach = _REACH * (high - low).max()
        low, high = np.maximum(low - reach, km.min(0)), np.minimum(high + reach, km.max(0))
        return Extent(anchor, (low + high) / 2, np.maximum(1.06 * (high - low), _MIN_SPAN_KM))

    def units_per_km(self, size: tuple[float, float]) -> float:
        return float(np.min(size / self.span))

    def offsets(self, points: Floats) -> Floats:
        """Kilometres to the right of the map's centre, and below it."""
        return (_project(points, self.anchor) - self.centre) * (1, -1)

    def place(self, points: Floats, size: tuple[float, float]) -> Floats:
        """Positions from the top left of a map of that width and height. Outliers go on its rim."""
        offset = self.offsets(points) * self.units_per_km(size)
        return np.clip(offset + np.divide(size, 2), 0, size)


def _project(points: Floats, anchor: Floats) -> Floats:
    east = (points[:, 1] - anchor[1] + 180) % 360 - 180  # A city may straddle the date line.
    north = points[:, 0] - anchor[0]
    return _KM_PER_DEGREE * np.column_stack([east * math.cos(math.radians(anchor[0])), north])


@dataclass(frozen=True)
class Scene:
    """The period that was played last, just after its decision; before any, the first period."""

    view: View
    match: Ints  # positions in `view.pairs`
    unmatch: Ints
    kept: Ints  # the pairs that were active and still are
    dissolved: Ints  # the pairs that cancellations broke as the next period began
    dissolved_cost: Floats
    has_cancellations: bool
    reward: float
    profit: float
    periods: int
    day: str

    @staticmethod
    def of(simulator: Simulator) -> "Scene":
        nothing = np.zeros(0, np.int64)
        move = simulator.last_move or Move(simulator.view, nothing, nothing, 0)
        broken = np.union1d(move.unmatch, move.dissolved)
        instance = simulator.instance
        return Scene(
            move.view,
            move.match,
            move.unmatch,
            np.setdiff1d(move.view.pairs.active.nonzero()[0], broken),
            move.dissolved,
            move.dissolved_cost,
            instance.day.requests.cancellation is not None,
            move.reward,
            simulator.profit,
            instance.periods,
            printable(instance.day.name),
        )

    @property
    def waiting(self) -> Bools:
        """Which of the view's requests are in no active pair after the decision."""
        waiting = np.ones(len(self.view.requests), np.bool_)
        active = np.concatenate([self.kept, self.match, self.dissolved])
        waiting[self.view.pairs.requests_of(active)] = False
        return waiting

    def riders(self, chosen: Ints) -> Ints:
        """Everyone who rides in the `chosen` pairs, in one flat array."""
        riders = self.view.pairs.riders[chosen]
        return riders[riders >= 0]

    def stops(self, chosen: Ints) -> Ints:
        """`stops_in_order` of the `chosen` pairs."""
        view = self.view
        return stops_in_order(view.requests, view.pairs.members[chosen], view.travel)

    @property
    def unit(self) -> str:
        """What follows an amount of profit."""
        return profit_unit(self.view.rules)

    @property
    def clock(self) -> str:
        """Hours and minutes since the start of the day."""
        hours, minutes = divmod(int(self.view.minute + 1e-6), 60)
        return f"{hours:02d}:{minutes:02d}"


def at_origin(stops: Ints) -> Bools:
    """Which of `stops_in_order` are origins, because their request has no earlier stop."""
    same = stops[..., :, None] == stops[..., None, :]
    return np.asarray(same.argmax(axis=-1) == np.arange(stops.shape[-1]))


def profit_unit(rules: Rules) -> str:
    """A value rule's unit is the user's own, and so is not named."""
    return " km" if rules.value is None else ""


def printable(text: object) -> str:
    """A name from a file, without the characters that would steer a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in str(text))
