"""Upper bounds from paying a pair's gain out through its edges, and a short search under them.

Give each pair's edges a `premium` from zero to its penalty, and the pair itself what is left of
its gain. The best flow and the best matching of pairs, found apart, then bound the problem from
above (Lagrangian relaxation). Where the two agree on every pair, the bound is reached.
"""

import numpy as np

from ridematch_env.core import Bools, Floats, Ints, kernel

from .flow import ROUNDING, Flow, reweigh, solve_flow
from .network import Network, total

_FREE, _OUT, _IN = 0, 1, 2


def even_premium(network: Network) -> Floats:
    """All of each gain, in proportion to the probabilities. With one future, it is the best."""
    penalty = network.penalty
    full = network.whole * penalty.sum(axis=1)
    fraction = np.divide(network.gain, full, out=np.zeros(len(full)), where=full > 0)
    return penalty * fraction[:, None]


@kernel
def relax(network: Network, premium: Floats) -> tuple[Flow, Flow]:
    """The best flow, and the best matching of pairs, under a `premium`."""
    weight, left = network.profit.copy(), network.gain - ROUNDING
    pairs, futures = premium.shape
    requests = 0
    for pair in range(pairs):
        requests = max(requests, network.pair_driver[pair] + 1, network.pair_rider[pair] + 1)
        for future in range(futures):
            weight[pair * futures + future] += premium[pair, future]
            left[pair] -= network.whole * premium[pair, future]
    return (
        solve_flow(network.driver, network.rider, weight, network.units),
        solve_flow(network.pair_driver, network.pair_rider, left, np.ones(requests, np.int64)),
    )


@kernel
def reconcile(network: Network, premium: Floats, flow: Flow, first: Flow, rounds: int) -> None:
    """Move the premiums of whole scenarios until they agree with the first stage, or give up.

    A premium rises where the pair is chosen and the scenario leaves it, and falls in the opposite
    case. Each has its own step, which grows while its direction holds and shrinks when it turns.
    """
    pairs, futures = premium.shape
    penalty, profit, sent = network.penalty, network.profit, flow.sent
    step = np.zeros((pairs, futures))  # the last one, with its sign
    edges, weights = np.empty(premium.size, np.int64), np.empty(premium.size)
    every, left = np.arange(pairs), first.weight.copy()
    for _ in range(rounds):
        count = 0
        for pair in range(pairs):
            chosen = first.sent[pair]
            for future in range(futures):
                edge = pair * futures + future
                if sent[edge] == chosen:
                    continue
                direction, old = chosen - sent[edge], premium[pair, future]
                if old == (penalty[pair, future] if chosen else 0.0):
                    continue
                last = step[pair, future] * direction
                if last == 0:
                    size = network.gain[pair] / futures
                else:
                    size = 1.3 * last if last > 0 else -0.5 * last
                new = min(max(old + direction * size, 0.0), penalty[pair, future])
                step[pair, future], premium[pair, future] = direction * size, new
                left[pair] -= new - old
                edges[count], weights[count] = edge, profit[edge] + new
                count += 1
        if count == 0:
            return
        reweigh(flow, edges[:count], weights[:count])
        reweigh(first, every, left)


@kernel
def shortfall(network: Network, premium: Floats, sent: Ints, matched: Bools) -> Floats:
    """By how much each pair keeps a first stage and a flow below what the bound pays for them."""
    pairs, futures = premium.shape
    short = np.zeros(pairs)
    for pair in range(pairs):
        for future in range(futures):
            units = sent[pair * futures + future]
            if matched[pair]:
                margin = network.penalty[pair, future] - premium[pair, future]
                short[pair] += margin * (network.whole - units)
            else:
                short[pair] += premium[pair, future] * units
    return short


@kernel
def suggest(network: Network, sent: Ints, requests: int) -> Bools:
    """The best first stage for a given flow."""
    pairs, futures = network.penalty.shape
    earns = network.gain.copy()
    for pair in range(pairs):
        for future in range(futures):
            unmatched = network.whole - sent[pair * futures + future]
            earns[pair] -= network.penalty[pair, future] * unmatched
    ones = np.ones(requests, np.int64)
    return solve_flow(network.pair_driver, network.pair_rider, earns, ones).sent > 0


@kernel
def search(network: Network, premium: Floats, tolerance: float, steps: int) -> tuple[Bools, bool]:
    """Branch and bound, depth first. Returns the best first stage, and whether that is proven."""
    pairs, futures = premium.shape
    driver, rider = network.pair_driver, network.pair_rider
    flow, first = relax(network, premium)
    all_left, left = first.weight.copy(), first.weight.copy()
    every, edges, weights = np.arange(pairs), np.arange(premium.size), np.empty(premium.size)
    best, best_value = np.zeros(pairs, np.bool_), -np.inf
    state = np.full(pairs, _FREE)
    path, may_turn, depth = np.empty(pairs, np.int64), np.empty(pairs, np.bool_), 0
    taken = np.zeros(len(first.price), np.bool_)
    for _ in range(steps):
        matched = suggest(network, flow.sent, len(taken))
        value = total(network, flow.sent, matched)
        if value > best_value + ROUNDING:
            best, best_value = matched, value

        bound, worst, worst_short = 0.0, -1, -np.inf
        for edge in range(len(flow.sent)):
            bound += flow.weight[edge] * flow.sent[edge]
        short = shortfall(network, premium, flow.sent, matched)
        for pair in range(pairs):
            if state[pair] == _IN:
                bound += network.gain[pair]
                for future in range(futures):
                    bound -= network.whole * network.penalty[pair, future]
            elif state[pair] == _FREE and not (taken[driver[pair]] or taken[rider[pair]]):
                bound += left[pair] * first.sent[pair]
                doubt = short[pair] + left[pair] * (first.sent[pair] - matched[pair])
                if doubt > worst_short:
                    worst, worst_short = pair, doubt

        if worst >= 0 and bound > best_value + tolerance:
            state[worst] = _IN if matched[worst] else _OUT
            path[depth], may_turn[depth] = worst, True
            depth += 1
        else:
            while depth > 0 and not may_turn[depth - 1]:
                depth -= 1
                state[path[depth]] = _FREE
            if depth == 0:
                return best, True
            may_turn[depth - 1] = False
            state[path[depth - 1]] = _IN + _OUT - state[path[depth - 1]]

        taken[:] = False
        for pair in path[:depth]:
            if state[pair] == _IN:
                taken[driver[pair]] = taken[rider[pair]] = True
        for pair in range(pairs):
            free = state[pair] == _FREE and not (taken[driver[pair]] or taken[rider[pair]])
            left[pair] = all_left[pair] if free else 0.0
            for future in range(futures):
                edge = pair * futures + future
                weights[edge] = network.profit[edge]
                if free:
                    weights[edge] += premium[pair, future]
                elif state[pair] == _IN:
                    weights[edge] += network.penalty[pair, future]
        reweigh(flow, edges, weights)
        reweigh(first, every, left)
    return best, False
