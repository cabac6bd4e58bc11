"""The contract between the evaluator and the `ridematch.policies` entry points."""

from collections.abc import Callable
from dataclasses import dataclass

from .instance import Instance
from .view import Policy


@dataclass(frozen=True)
class PolicyOptions:
    """What a factory gets to build the policy for one day."""

    argument: str = ""  # the text after the colon: "5" for saa:5
    seed: int = 0  # for the policy's own draws, which are independent of the day's
    solver: str = "cbc"
    time_limit: float | None = None  # seconds for each period's solve


@dataclass(frozen=True)
class Clairvoyant:
    """A factory's way to say that its policy is a bound, and needs the realised day."""

    build: Callable[[Instance], Policy]


PolicyFactory = Callable[[PolicyOptions], Policy | Clairvoyant]
