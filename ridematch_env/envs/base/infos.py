"""The two forms of `info`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from ...core import Outcome, Simulator

Info = dict[str, Any]

# The day's totals reveal the future, so they are zero until it is over.
_UNFINISHED = {
    "period": 0,
    "day_over": 0,
    "profit": 0.0,
    "period_profit": 0.0,
    **{field.name: 0 if field.type in (int, "int") else 0.0 for field in fields(Outcome)},
}


def _unfinished(simulator: Simulator) -> Info:
    return _UNFINISHED if simulator.instance.rules.seats == 1 else {**_UNFINISHED, "occupancy": 0.0}


def first_info(simulator: Simulator, numeric: bool, own: Mapping[str, float]) -> Info:
    """The `info` of a reset. `own` has the zeros of the keys that the environment's steps add."""
    if numeric:
        return {**_unfinished(simulator), **own, "period": simulator.period}
    return {"day": simulator.instance.day.name}


def step_info(simulator: Simulator, numeric: bool, own: Mapping[str, float]) -> Info:
    """The `info` of a step. The numeric form has the same keys and types as at the reset."""
    info = {"profit": simulator.profit, **own}
    if done := simulator.done:
        info.update(vars(simulator.outcome()))
        del info["dissolved"]
        info.pop("saved_km", None)  # A value rule changes no key; `last_outcome` has it.
    if numeric or simulator.instance.day.requests.cancellation is not None:
        info["dissolved"] = simulator.dissolved
    if numeric:
        return {**_unfinished(simulator), **info, "period": simulator.period, "day_over": int(done)}
    return info
