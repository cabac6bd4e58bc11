"""The `ridematch.policies` entry points of the look-ahead policies."""

from ridematch_env.core import Policy, PolicyOptions, RideMatchError, check_number

from .cavity import Cavity
from .gate import Learned


def cavity(options: PolicyOptions) -> Policy:
    """`cavity`, or `cavity:THRESHOLD`."""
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
    """The shipped weights."""
    if options.argument:
        raise RideMatchError("learned takes no argument. To run your own weights, give their path.")
    return Learned()


def weights(options: PolicyOptions) -> Policy:
    """The weights in the file that the argument names."""
    if not options.argument:
        raise RideMatchError("Give the path of a weights file as the policy.")
    return Learned(options.argument)
