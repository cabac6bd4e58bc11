"""Trip requests, as one array per field."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .runtime.arrays import Bools, Floats, freeze
from .runtime.errors import RideMatchError

TIMES = ("release", "earliest_departure", "latest_arrival")
_WHEN_ABSENT = {"cancellation": np.inf, "risk": 0.0}


@dataclass(frozen=True, eq=False)
class Requests:
    """The requests of one day. Times are minutes from the start of the horizon."""

    ids: NDArray[Any]  # (n,) text or whole numbers
    is_driver: Bools  # (n,)
    origin: Floats  # (n, 2) latitude and longitude in degrees
    destination: Floats  # (n, 2)
    release: Floats  # (n,) r in the paper
    earliest_departure: Floats  # (n,) a
    latest_arrival: Floats  # (n,) b
    cancellation: Floats | None = None  # (n,) the minute, or infinity for never. No policy sees it
    risk: Floats | None = None  # (n,) the probability of cancelling, which policies may know

    def __post_init__(self) -> None:
        count = np.size(self.ids)
        self._store("ids", None, (count,))
        roles = np.asarray(self.is_driver)
        if roles.dtype != np.bool_ and not np.isin(roles, (0, 1)).all():
            raise RideMatchError("is_driver must hold True for a driver and False for a rider.")
        self._store("is_driver", np.bool_, (count,))
        for name in ("origin", "destination"):
            points = self._store(name, np.float64, (count, 2))
            size = np.abs(points)
            on_earth = (size[:, 0] <= 90) & (size[:, 1] <= 180)
            self._require(on_earth, name, "a latitude within ±90 and a longitude within ±180")
        for name in TIMES:
            minutes = self._store(name, np.float64, (count,))
            self._require(np.isfinite(minutes), name, "a finite number of minutes")
        self._check_cancellations()

    def _check_cancellations(self) -> None:
        if self.cancellation is not None:
            minutes = self._store("cancellation", np.float64, (len(self),))
            self._require(minutes > -np.inf, "cancellation", "a minute, or infinity for never")
        if self.risk is not None:
            risk = self._store("risk", np.float64, (len(self),))
            self._require((risk >= 0) & (risk <= 1), "risk", "a probability from 0 to 1")

    def cancelling(self, cancellation: Floats | None, risk: Floats | None) -> Requests:
        """The same trips, sharing their arrays, with other cancellation times and risks."""
        changed = copy.copy(self)
        vars(changed).update(cancellation=cancellation, risk=risk)
        changed._check_cancellations()  # noqa: SLF001
        return changed

    def _store(self, name: str, dtype: Any, shape: tuple[int, ...]) -> NDArray[Any]:
        try:
            array = np.array(getattr(self, name), dtype=dtype, order="C")
        except (TypeError, ValueError) as error:
            raise RideMatchError(f"{name} must be an array of numbers: {error}.") from None
        if array.size == 0 == shape[0]:
            array = array.reshape(shape)
        if array.shape != shape:
            raise RideMatchError(
                f"{name} has shape {array.shape}; give one entry for each id, shape {shape}."
            )
        freeze(array)
        object.__setattr__(self, name, array)
        return array

    def _require(self, valid: Bools, name: str, expected: str) -> None:
        if not valid.all():
            row = int(np.argmin(valid))
            raise RideMatchError(
                f"Request {self.ids[row]} has {name} {getattr(self, name)[row]}; give {expected}."
            )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Requests:
        """The requests that a mask, an index array or a slice selects."""
        rows = np.arange(len(self))[rows]
        if np.ndim(rows) != 1:
            raise TypeError("Select requests with a slice, a mask or an array of positions.")
        given = ((name, array) for name, array in vars(self).items() if array is not None)
        selected = {name: array.take(rows, axis=0) for name, array in given}
        freeze(*selected.values())
        subset = object.__new__(Requests)  # Part of what was checked needs no check.
        vars(subset).update(selected)
        return subset

    @staticmethod
    def concatenate(parts: Sequence[Requests]) -> Requests:
        """All the parts, in order."""
        joined = {}
        for name in (field.name for field in fields(Requests)):
            arrays = [getattr(part, name) for part in parts]
            if any(array is not None for array in arrays):
                joined[name] = np.concatenate(
                    [
                        np.full(len(part), _WHEN_ABSENT[name]) if array is None else array
                        for part, array in zip(parts, arrays, strict=True)
                    ]
                )
        return Requests(**joined)
