"""Trip requests, as one array per field."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .attributes import (
    NO_ATTRIBUTES,
    checked_attributes,
    select_attributes,
    unshared_attributes,
)
from .runtime.arrays import Bools, Floats, freeze
from .runtime.errors import RideMatchError

TIMES = ("release", "earliest_departure", "latest_arrival")
_WHEN_ABSENT = {"cancellation": np.inf, "risk": 0.0}


@dataclass(frozen=True, eq=False)
class Requests:
    """The requests of one day. Times are minutes from the start of the horizon.

    `attributes` are your own facts about each request, such as `{"group": array}`: numbers,
    booleans or text. Value rules and policies may see them. Every array is copied and frozen.

    Examples:
        >>> requests = Requests(
        ...     ids=["ann", "bo"], is_driver=[True, False],
        ...     origin=[(45.50, -73.60), (45.51, -73.61)], destination=[(45.6, -73.8)] * 2,
        ...     release=[0, 10], earliest_departure=[30, 35], latest_arrival=[120, 110],
        ... )
        >>> requests[requests.is_driver].ids.tolist()
        ['ann']
    """

    ids: NDArray[Any]  # (n,) text or whole numbers
    is_driver: Bools  # (n,)
    origin: Floats  # (n, 2) latitude and longitude in degrees
    destination: Floats  # (n, 2)
    release: Floats  # (n,) r in the paper
    earliest_departure: Floats  # (n,) a
    latest_arrival: Floats  # (n,) b
    cancellation: Floats | None = None  # (n,) the minute, or infinity for never. No policy sees it
    risk: Floats | None = None  # (n,) the probability of cancelling, which policies may know
    attributes: Mapping[str, NDArray[Any]] = NO_ATTRIBUTES  # each (n,)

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
        self._check_attributes()
        self._check_cancellations()

    def _check_attributes(self) -> None:
        # Requests without any use the class's default, as those pickled by older releases do.
        given = vars(self).pop("attributes")
        if given is NO_ATTRIBUTES or given is None:
            return
        if attributes := checked_attributes(given, len(self)):
            vars(self)["attributes"] = attributes
        if any(values is self.cancellation for values in given.values()):
            raise RideMatchError(
                "An attribute holds the cancellation times, which no policy may see. Leave it out."
            )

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
        Requests._check_cancellations(changed)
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
        given = (item for item in vars(self).items() if isinstance(item[1], np.ndarray))
        selected = {name: array.take(rows, axis=0) for name, array in given}
        freeze(*selected.values())
        subset = object.__new__(Requests)  # Part of what was checked needs no check.
        vars(subset).update(selected)
        if self.attributes:
            vars(subset)["attributes"] = select_attributes(self.attributes, rows)
        return subset

    @staticmethod
    def concatenate(parts: Sequence[Requests]) -> Requests:
        """All the parts, in order. Those that are not empty must have the same attributes."""
        joined: dict[str, Any] = {"attributes": _joined_attributes(parts)}
        for name in (field.name for field in fields(Requests) if field.name != "attributes"):
            arrays = [getattr(part, name) for part in parts]
            if any(array is not None for array in arrays):
                joined[name] = np.concatenate(
                    [
                        np.full(len(part), _WHEN_ABSENT[name]) if array is None else array
                        for part, array in zip(parts, arrays, strict=True)
                    ]
                )
        return Requests(**joined)


def _joined_attributes(parts: Sequence[Requests]) -> dict[str, NDArray[Any]]:
    held = [part.attributes for part in parts if len(part)] or [parts[0].attributes]
    for name, fault in unshared_attributes(held).items():
        raise RideMatchError(
            f"These requests cannot be joined: the attribute {name!r} is {fault}. Give it to "
            "all of them, as one kind, or to none."
        )
    return {name: np.concatenate([part[name] for part in held]) for name in held[0]}
