"""A short branch and bound for the small parts, where a MIP solver's start-up would dominate."""

import numpy as np

from ridematch_env.core import Bools, Floats, Ints, kernel

from .bounds import relax, shortfall, suggest
from .flow import ROUNDING, Flow, reweigh
from .network import Network, total

_OUT, _IN, _FREE = 0, 1, 2


def search(part: Network, premium: Floats, tolerance: float, steps: int) -> tuple[Bools, bool]:
    """The best first stage within so many steps, depth first, and whether it is proven optimal."""
    return _search(part, premium, *relax(part, premium), tolerance, steps)


@kernel
def _search(
    part: Network, premium: Floats, flow: Flow, first: Flow, tolerance: float, steps: int
) -> tuple[Bools, bool]:
    pairs = len(part.gain)
    left = first.weight.copy()
    best, best_value = np.zeros(pairs, np.bool_), -np.inf
    path, branch = np.empty(pairs, np.int64), np.empty(pairs, np.int64)
    may_turn, bound_above = np.empty(pairs, np.bool_), np.empty(pairs)
    drop = np.zeros((pairs, 2))  # how much each branch has lately lowered the bound
    depth = 0
    for _ in range(steps):
        state, bound = _restrict(part, premium, left, path[:depth], branch, flow, first)
        matched = suggest(part, flow.sent, len(first.price))
        value = total(part, flow.sent, matched)
        if value > best_value + ROUNDING:
            best, best_value = matched, value
        if depth > 0:
            last = path[depth - 1], branch[depth - 1]
            fall = max(bound_above[depth - 1] - bound, 1e-4)
            drop[last] = (drop[last] + fall) / 2 if drop[last] > 0 else fall

        pick, top = -1, -1.0
        if bound > best_value + tolerance:
            short = shortfall(part, premium, flow.sent, matched)
            for pair in range(pairs):
                if state[pair] == _FREE:
                    doubt = short[pair] + left[pair] * (first.sent[pair] - matched[pair])
                    score = 1.0 if doubt > ROUNDING else 0.0
                    for side in (_OUT, _IN):
                        score *= drop[pair, side] if drop[pair, side] > 0 else doubt
                    if score > top:
                        pick, top = pair, score
        if pick >= 0:
            tried = drop[pick, _OUT] > 0 and drop[pick, _IN] > 0
            branch[depth] = drop[pick, _IN] < drop[pick, _OUT] if tried else matched[pick]
            path[depth], may_turn[depth], bound_above[depth] = pick, True, bound
            depth += 1
            continue
        while depth > 0 and not may_turn[depth - 1]:
            depth -= 1
        if depth == 0:
            return best, True
        may_turn[depth - 1], branch[depth - 1] = False, 1 - branch[depth - 1]
    return best, False


@kernel
def _restrict(
    part: Network, premium: Floats, left: Floats, path: Ints, branch: Ints, flow: Flow, first: Flow
) -> tuple[Ints, float]:
    """Fix the pairs of `path`, and repair both flows. Returns each pair's state, and the bound."""
    pairs, futures = premium.shape
    state, taken = np.full(pairs, _FREE), np.zeros(len(first.price), np.bool_)
    for depth, pair in enumerate(path):
        state[pair] = branch[depth]
        if branch[depth] == _IN:
            taken[part.pair_driver[pair]] = taken[part.pair_rider[pair]] = True
    weight, first_weight, bound = np.empty(premium.size), np.zeros(pairs), 0.0
    for pair in range(pairs):
        if state[pair] == _IN:
            bound += part.gain[pair]
        elif taken[part.pair_driver[pair]] or taken[part.pair_rider[pair]]:
            state[pair] = _OUT
        elif state[pair] == _FREE:
            first_weight[pair] = left[pair]
        for future in range(futures):
            edge = pair * futures + future
            weight[edge] = part.profit[edge]
            if state[pair] == _FREE:
                weight[edge] += premium[pair, future]
            elif state[pair] == _IN:
                weight[edge] += part.penalty[pair, future]
                bound -= part.whole * part.penalty[pair, future]
    for solved, new in ((flow, weight), (first, first_weight)):
        reweigh(solved, np.arange(len(new)), new)
        for edge in range(len(solved.sent)):
            bound += solved.weight[edge] * solved.sent[edge]
    return state, bound
