"""The `action` argument of the environments that the Gymnasium wrappers do not fit."""

from collections.abc import Sequence

import numpy as np

from ..core import Decision, Ints, RideMatchError, View, gated_decision
from .actions import decode_toggles

ACTION_FORMS = ("toggle", "gate")


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise RideMatchError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def decode_bits(view: View, bits: Ints, form: str, strict: bool) -> tuple[Decision, dict[str, int]]:
    """The decision for an action's ascending set bits, and `info`'s counts of dropped ones."""
    if form == "toggle":
        return decode_toggles(view, bits, strict)
    allowed = np.zeros(len(view.pairs), np.bool_)
    allowed[bits[bits < len(allowed)]] = True
    _, nothing_dropped = decode_toggles(view, bits[:0], strict=True)
    return gated_decision(view, allowed), nothing_dropped
