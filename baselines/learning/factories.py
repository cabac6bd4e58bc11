"""The `ridematch.policies` entry points of the look-ahead policies."""

from ridematch_env.core import Policy, PolicyOptions, RideMatchError, check_number

from .cavity import Cavity
from .gate import LEARNED_WEIGHTS, Learned
from .weights import Weights

# The output to switch off, and its constant value: no price, or an open gate.
_SWITCHED_OFF = {"no-prices": (0, 0.0), "no-gates": (1, 1.0)}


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
    """`learned`, which sets prices and gates, or `learned:1`, the gates of release 0.1.0.

    `learned:no-prices` and `learned:no-gates` show what each output contributes.
    """
    if options.argument == "1":
        return Learned()
    if options.argument not in ("", *_SWITCHED_OFF):
        raise RideMatchError(
            "There are learned, learned:1, learned:no-prices and learned:no-gates. "
            "To run your own weights, give their path."
        )
    shipped = Weights.load(LEARNED_WEIGHTS)
    if options.argument:
        output, value = _SWITCHED_OFF[options.argument]
        matrix, bias = shipped.layers[-1]
        matrix[output], bias[output] = 0, value
    return Learned(shipped)


def weights(options: PolicyOptions) -> Policy:
    """The weights in the file that the argument names."""
    if not options.argument:
        raise RideMatchError("Give the path of a weights file as the policy.")
    return Learned(options.argument)
