"""The request attributes that a user puts into the observation with `observe=`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ...core import Floats32, Instance, Ints, RideMatchError, Timetable, View

#: The bounds of an observed attribute.
ATTRIBUTE_BOUNDS = (-1e9, 1e9)


def observed_names(given: object) -> tuple[str, ...]:
    """The `observe` argument, which is one name or several."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise RideMatchError(f"observe must be a list of attribute names, not {given!r:.80}.")
    return tuple(dict.fromkeys(names))


def check_observable(instance: Instance, names: Sequence[str]) -> None:
    """Raise unless each of the attributes is a number that an observation can hold."""
    requests, day = instance.requests, instance.day.name
    for name in names if len(requests) else ():
        if name not in requests.attributes:
            raise RideMatchError(
                f"observe names the attribute {name!r}, and {day} has "
                f"{', '.join(requests.attributes) or 'none'}. Give it with Requests(attributes=...)"
                ", ridematch import --keep, or the generator's attributes."
            )
        values = requests.attributes[name]
        if values.dtype.kind == "U":
            raise RideMatchError(
                f"The attribute {name!r} is text. To observe it, code it as numbers."
            )
        fits = np.abs(values.astype(np.float64)) <= ATTRIBUTE_BOUNDS[1]
        if not fits.all():
            row = fits.argmin()
            raise RideMatchError(
                f"Request {requests.ids[row]} of {day} has {name} {values[row]}. To observe an "
                f"attribute, fill in its blanks and keep it within ±{ATTRIBUTE_BOUNDS[1]:g}."
            )


def attribute_rows(requests: Timetable, names: Sequence[str], slots: int = 0) -> Floats32:
    """A row for each attribute, with an entry for each request, and zeros up to `slots`."""
    rows = np.zeros((len(names), max(slots, len(requests))), np.float32)
    for row, name in enumerate(names if len(requests) else ()):
        rows[row, : len(requests)] = requests.attributes[name]
    return rows


def request_fields(names: Sequence[str]) -> tuple[str, ...]:
    """The fields that a form which shows every request adds."""
    return tuple(f"request_attribute_{name}" for name in names)


def end_fields(names: Sequence[str]) -> tuple[str, ...]:
    """The fields that a form with one flat observation adds."""
    return tuple(f"{end}_attribute_{name}" for end in ("driver", "rider") for name in names)


def end_means(view: View, pairs: Ints, names: Sequence[str]) -> Floats32:
    """The `end_fields`, as means over some positions in `view.pairs`; zeros for none."""
    rows = attribute_rows(view.requests, names)
    ends = np.split(view.pairs.requests_of(pairs), [len(pairs)])  # the drivers, and all the riders
    return np.concatenate([rows[:, end].sum(axis=1) / np.float32(max(len(end), 1)) for end in ends])


def flat_space(limit: float, size: int, names: Sequence[str]) -> spaces.Space[Any]:
    """For `size` entries within ± `limit`, and then the `end_fields`."""
    high = np.repeat([limit, ATTRIBUTE_BOUNDS[1]], [size, 2 * len(names)]).astype(np.float32)
    return spaces.Box(-high, high, dtype=np.float32)
