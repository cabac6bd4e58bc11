"""The default path of EVP and SAA: bound first, and give Python-MIP only what stays open.

docs/baselines.md explains the steps, and why the result is the plain model's optimum.
"""

import time

import numpy as np

from ridematch_env.core import Bools, Floats

from .bounds import even_premium, reconcile, relax, search, shortfall, suggest
from .core_model import solve_core
from .network import Network, Valuation
from .parts import open_parts
from .solver import Solver
from .two_stage import Solved

RECONCILE_ROUNDS = 300
# The steps of a search times the edges of its part. Past this, a MIP solver is the quicker way.
SEARCH_WORK = 500_000
_TOLERANCE_KM = 1e-8
_CORE_GAP = 1e-5  # of the objective, for all of Python-MIP's parts together


def solve_tuned(valuation: Valuation, solver: Solver, deadline: float) -> Solved:
    """The best first stage, or the best that was found by the `deadline`."""
    network = valuation.network
    premium = even_premium(network)
    flow, first = relax(network, premium)
    if premium.shape[1] > 1:
        reconcile(network, premium, flow, first, RECONCILE_ROUNDS)
        start = first.sent > 0
    else:
        start = suggest(network, flow.sent, len(first.price))
    short, floor = shortfall(network, premium, flow.sent, start), flow.price.copy()
    valuation.flow = flow
    best = valuation.solution(start)
    if short.sum() <= _TOLERANCE_KM:
        return best

    # The floors make a tie of each pair in `start`. A nudge keeps it from being dropped for that.
    nudge = _TOLERANCE_KM * start
    nudged = network._replace(gain=network.gain + nudge)
    premium += nudge[:, None] / (network.whole * premium.shape[1])
    in_doubt, matched = short > 0, start.copy()
    allowance = _CORE_GAP * max(valuation.problem.objective(best.value), 0) / in_doubt.sum()
    lowered, timed_out = np.ones(len(floor), np.bool_), False
    while lowered.any() and not timed_out:
        floor[lowered] = np.minimum(floor, flow.price)[lowered]
        for pairs, part in open_parts(nudged, floor, start, in_doubt, lowered):
            if timed_out := timed_out or time.monotonic() > deadline:
                break
            matched[pairs], timed_out = _solve(part, premium[pairs], solver, allowance, deadline)
        best = max(best, valuation.solution(matched), key=lambda solved: solved.value)
        lowered = flow.price < floor - 1e-10
    return best._replace(timed_out=timed_out)


def _solve(
    part: Network, premium: Floats, solver: Solver, allowance_km: float, deadline: float
) -> tuple[Bools, bool]:
    found, proven = search(part, premium, _TOLERANCE_KM, max(SEARCH_WORK // len(part.profit), 1))
    if proven:
        return found, False
    better, timed_out = solve_core(part, solver, allowance_km, deadline)
    return found if better is None else better, timed_out
