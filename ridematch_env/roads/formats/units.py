"""Units as files spell them, and the unit that unlabelled numbers must be in."""

import re
from collections.abc import Mapping

import numpy as np

from ...core import Bools, Floats, RideMatchError
from ..checks import detour
from ..draft import Draft

KM_PER_MILE = 1.609344


def _spelled(*units: tuple[float, str]) -> dict[str, float]:
    return {name: size for size, names in units for name in names.split()}


METRES = _spelled(
    (1, "m meter meters metre metres"),
    (1000, "km kms kilometer kilometers kilometre kilometres"),
    (1000 * KM_PER_MILE, "mi mile miles"),
    (0.3048, "ft foot feet"),
)
SECONDS = _spelled(
    (1, "s sec secs second seconds"),
    (60, "min mins minute minutes"),
    (3600, "h hr hrs hour hours"),
)
KMH = _spelled(
    (1, "kmh kph kmph kmhr kmperh kmperhour kilometersperhour kilometresperhour"),
    (KM_PER_MILE, "mph mih mihr mileperhour milesperhour"),
    (3.6, "mps ms msec mpers meterspersecond metrespersecond"),
    (1.852, "knots knot"),
)


def letters(text: str) -> str:
    """In lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]+", "", text.lower())


def known_unit(draft: Draft, unit: str, units: Mapping[str, float]) -> str:
    if unit and letters(unit) not in units:
        raise RideMatchError(
            f"{draft.name} has the unit {unit!r}; use m, km, mi or ft, and kph, mph or m/s."
        )
    return letters(unit)


def length_unit(draft: Draft, stated: str, length: Floats, straight_metres: Floats) -> str:
    """The stated unit, unless the coordinates show that it is wrong, or none is stated."""
    ratio = detour(length, straight_metres)
    fitting = (
        unit
        for unit, most in (("km", 10), ("mi", 1.5), ("ft", 1.2), ("m", 3))
        if 0.9 <= ratio * METRES[unit] <= most
    )
    fit = next(fitting, stated or "m")
    if not stated:
        return fit
    is_exact = abs(ratio * METRES[fit] - 1) < 0.03
    if METRES[fit] == METRES[stated] or (0.8 <= ratio * METRES[stated] <= 3 and not is_exact):
        return stated
    draft.warnings.append(
        f"Its lengths are said to be in {stated}, but its coordinates show that they are in "
        f"{fit}, so they are read as {fit}."
    )
    return fit


def are_metres_per_second(speeds: Floats) -> bool:
    """Whether most are not round as they stand, but are speed limits when converted: 13.89."""
    speeds = speeds[np.isfinite(speeds) & (speeds > 0)]

    def is_limit(values: Floats) -> Bools:
        return np.abs(values - 5 * np.round(values / 5)) < 0.15

    converted = is_limit(3.6 * speeds) | is_limit(3.6 / KM_PER_MILE * speeds)
    return bool(np.sum(converted & (speeds % 0.5 != 0) & (speeds < 40)) > len(speeds) / 2)
