"""The keyword arguments that every environment shares, and the days that they select."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from difflib import get_close_matches
from functools import cached_property
from inspect import signature
from numbers import Integral
from typing import Any

import numpy as np

from ..core import (
    Day,
    Instance,
    RideMatchError,
    Rules,
    Travel,
    check_choice,
    check_count,
    check_number,
)
from ..days import (
    PAPER_CLASSES,
    GeneratorConfig,
    ReadOptions,
    Stream,
    SuiteDay,
    generate_day,
    load_days,
)
from ..days.history import HISTORY_DAYS
from .padding import Capacity, capacity_of_class, largest

_PRESETS = {
    "default": (GeneratorConfig(),),
    "small": (
        GeneratorConfig(
            pattern="3g",
            centrality=0.75,
            potential_requests=400,
            periods=18,
            max_lead_periods=8,
            inbound_periods=(1, 3),
            outbound_periods=(9, 12),
        ),
    ),
    "mixed": PAPER_CLASSES,
}
_KEPT_INSTANCES = 32


class Episodes:
    """Draws the day of each episode, from the generator or from files.

    Args:
        data: A file, a folder or a `Day`, or a list of them. Each reset draws one of the days.
        history: Earlier days, in the same forms, as the forecast for `data`.
        history_days, reading: As in `load_days`.
        preset: "default" (one class), "small", or "mixed" (the paper's 24 classes).
        classes: `GeneratorConfig`s in place of the preset's. Each reset draws one.
        period_minutes, lambda_p, lambda_c, unmatch: See `Rules`.
        travel: A travel model in place of the paper's.
        horizon_minutes: Ends each day early or late.
        max_requests, max_pairs: Slots in a padded observation. By default they are sized from
            the classes or the data.
        **generator: Any field of `GeneratorConfig`, set in every class.
    """

    def __init__(
        self,
        *,
        data: Any = None,
        history: Any = None,
        history_days: int = HISTORY_DAYS,
        reading: ReadOptions | None = None,
        preset: str = "default",
        classes: Sequence[GeneratorConfig] | None = None,
        period_minutes: float = Rules.period_minutes,
        lambda_p: float = Rules.lambda_p,
        lambda_c: float = Rules.lambda_c,
        unmatch: bool = True,
        travel: Travel | None = None,
        horizon_minutes: float | None = None,
        max_requests: int | None = None,
        max_pairs: int | None = None,
        **generator: Any,
    ) -> None:
        _check_names(generator)
        self.rules = Rules(period_minutes, lambda_p, lambda_c, unmatch)
        for name, slots in (("max_requests", max_requests), ("max_pairs", max_pairs)):
            if slots is not None:
                check_count(name, slots, 1)
        if horizon_minutes is not None:
            check_number("horizon_minutes", horizon_minutes, above=True)
        self._max_requests, self._max_pairs = max_requests, max_pairs
        self._horizon_minutes = horizon_minutes
        self._instances: dict[int, Instance] = {}
        self.classes: tuple[GeneratorConfig, ...] = ()
        self.days: Sequence[Day] = ()
        if data is None:
            if history is not None:
                raise RideMatchError(
                    "history needs data: a generated day brings its own forecast. "
                    "Give data too, or leave history out."
                )
            changes = generator if travel is None else {**generator, "travel": travel}
            self.classes = tuple(replace(c, **changes) for c in _classes(preset, classes))
        elif generator or classes is not None:
            raise RideMatchError(
                f"{', '.join(generator) or 'classes'} describes generated days, and data reads "
                "recorded ones. Leave one of the two out."
            )
        else:
            self.days = load_days(
                data,
                history=history,
                history_days=history_days,
                reading=reading,
                travel=travel,
                horizon_minutes=horizon_minutes,
            )

    def __deepcopy__(self, memo: dict[int, object]) -> "Episodes":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_instances": {}}

    @cached_property
    def capacity(self) -> Capacity:
        """The slots of a padded observation."""
        if self._max_requests and self._max_pairs:
            return Capacity(self._max_requests, self._max_pairs)
        needed = largest(
            [capacity_of_class(config, self.rules.period_minutes) for config in self.classes]
            + [self._recorded(index).peak_open for index in range(len(self.days))]
        )
        return Capacity(self._max_requests or needed.requests, self._max_pairs or needed.pairs)

    def draw(self, rng: np.random.Generator, options: Mapping[str, Any] | None = None) -> Instance:
        """A random day, or `options["day"]`: a `Day`, or a position among the days of `data`."""
        day = (options or {}).get("day")
        if isinstance(day, SuiteDay):
            day = day.generate()
        if isinstance(day, Day):
            return Instance(day, self.rules)
        if day is not None:
            if not isinstance(day, Integral) or not 0 <= int(day) < len(self.days):
                raise RideMatchError(
                    f"options['day'] must be a Day, or a position among the {len(self.days)} "
                    f"days of data, not {day!r}."
                )
            return self._recorded(int(day))
        if self.days:
            return self._recorded(int(rng.integers(len(self.days))))
        config = self.classes[rng.integers(len(self.classes))]
        day = generate_day(config, (Stream.EPISODES, int(rng.integers(2**63))))
        if self._horizon_minutes is not None:
            day = replace(day, horizon_minutes=self._horizon_minutes)
        return Instance(day, self.rules)

    def _recorded(self, index: int) -> Instance:
        instance = self._instances.get(index) or Instance(self.days[index], self.rules)
        if len(self._instances) < _KEPT_INSTANCES:
            self._instances[index] = instance
        return instance


def _classes(preset: str, classes: Sequence[GeneratorConfig] | None) -> Sequence[GeneratorConfig]:
    check_choice("preset", preset, list(_PRESETS))
    if classes is None:
        return _PRESETS[preset]
    if not (
        isinstance(classes, Sequence)
        and classes
        and all(isinstance(config, GeneratorConfig) for config in classes)
    ):
        raise RideMatchError(f"classes must be a list of GeneratorConfig, not {classes!r}.")
    return classes


def _check_names(generator: Mapping[str, Any]) -> None:
    known = [field.name for field in fields(GeneratorConfig)]
    for name in generator:
        if name not in known:
            choices = sorted({*known, *signature(Episodes).parameters} - {"generator"})
            close = get_close_matches(name, choices, 1)
            fix = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(choices)}."
            raise RideMatchError(f"The environment has no argument {name!r}. {fix}")
