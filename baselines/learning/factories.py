"""The `ridematch.policies` entry points of the look-ahead policies."""

from ridematch_env.core import Policy, PolicyOptions, RideMatchError, check_number

from .cavity import Cavity
from .gate import LEARNED_WEIGHTS, Learned


def cavity(options: PolicyOptions) -> Policy:
    """`cavity`, or `cavity:THRESHOLD`. It is for long notice only."""
    if not options.argument:
        return Cavity()
    try:
        threshold = float(options.argument)
    except ValueError:
        raise RideMatchError(
            f"cavity takes a threshold, as in cavity:-0.05, not {options.argument!r}."
        ) from None
    check_number("cavity's threshold", threshold, -1, 1)
    return Cavity(threshold)


def learned(options: PolicyOptions) -> Policy:
    """`learned`, which sets prices and gates, or `learned:1`, the gates of release 0.1.0."""
    if options.argument not in ("", "1"):
        raise RideMatchError(
            "There are learned and learned:1. To run your own weights, give their path."
        )
    return Learned() if options.argument else Learned(LEARNED_WEIGHTS)


def weights(options: PolicyOptions) -> Policy:
    """The weights in the file that the argument names."""
    if not options.argument:
        raise RideMatchError("Give the path of a weights file as the policy.")
    return Learned(options.argument)
