"""Days from a function of the user's own, given as `data=`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core import Day, Requests, RideMatchError
from ...core.value import function_name
from ...days import Stream

DayMaker = Callable[[np.random.Generator], Day | Requests]
FIXED_GENERATED_DAYS = 24  # in a validation or a test split


def own_test_days(make: DayMaker) -> list[Day]:
    """The days that an environment goes round with `split="test"`."""
    return [own_day(make, Stream.SUITE, number) for number in range(FIXED_GENERATED_DAYS)]


def own_day(make: DayMaker, stream: Stream, number: int) -> Day:
    """The day of this number. Each stream has random draws of its own, so splits share no day."""
    try:
        day = make(np.random.default_rng([stream, number]))
    except RideMatchError:
        raise
    except Exception as error:
        raise RideMatchError(
            f"The function {function_name(make)}, given as data, raised {type(error).__name__}: "
            f"{error}. It is called with a NumPy random generator, and must return a Day."
        ) from error
    day = Day(day) if isinstance(day, Requests) else day
    if not isinstance(day, Day):
        raise RideMatchError(f"The function given as data must return a Day, not {day!r:.80}.")
    name = f"{stream.name.lower()}-{number}"  # Results are kept by name, so each needs its own.
    return replace(day, name=name if day.name == Day.name else f"{day.name}-{name}")
