"""The errors that bad input raises, and the checks that most arguments share."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np


class RideMatchError(ValueError):
    """Bad input. The message names the cause and the fix, so commands print it as it is."""


class InfeasibleDecisionError(RideMatchError):
    """A match and unmatch set that the rules do not allow. The state is unchanged."""


class MissingForecastError(RideMatchError):
    """Something that looks ahead was given a day without a forecast."""


def check_number(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> None:
    """Raise unless `value` is a finite number from `low` (or `above` it) to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if math.isfinite(number) and low <= number <= high and not (above and number == low):
            return
    bounds = f"above {low:g}" if above else f"of at least {low:g}"
    if high < math.inf:
        bounds += f" and at most {high:g}"
    raise RideMatchError(f"{name} must be a finite number {bounds}, not {value!r:.80}.")


def check_count(name: str, value: object, low: int = 0) -> None:
    """Raise unless `value` is a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise RideMatchError(f"{name} must be a whole number of at least {low}, not {value!r}.")


def check_switch(name: str, value: object) -> None:
    """Raise unless `value` is a boolean: the text "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise RideMatchError(f"{name} must be True or False, not {value!r}.")


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Raise unless `value` is one of the `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise RideMatchError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
