"""What follows a solve that may have stopped short: a fallback, and the rule for ties."""

import numpy as np

from ridematch_env.core import Bools, View, best_decision, myopic_weights

from ..two_stage import Solved, TwoStage
from .network import Valuation

_TIE_KM = 1e-9


def best_at_hand(valuation: Valuation, view: View, found: Solved | None) -> Solved:
    """After a time limit: the best of what was `found`, MYO's decision and doing nothing."""
    active = valuation.problem.active
    myopic, decision = active.copy(), best_decision(view, myopic_weights(view))
    myopic[np.asarray(decision.match)], myopic[np.asarray(decision.unmatch)] = True, False
    candidates = [active, myopic] if found is None else [active, myopic, found.chosen]
    solutions = [valuation.solution(chosen[valuation.pairs]) for chosen in candidates]
    return max(solutions, key=lambda solved: solved.value)._replace(timed_out=True)


def keep_ties(valuation: Valuation, solved: Solved) -> Solved:
    """Take back each unmatch that gains nothing. A solver's gap hides the bonus for keeping."""
    problem = valuation.problem
    for pair in np.flatnonzero(problem.active > solved.chosen).tolist():
        for whole_chain in (False, True):
            if not solved.chosen[pair]:
                chosen = _restored(problem, solved.chosen, pair, whole_chain)
                other = valuation.solution(chosen[valuation.pairs])
                if other.value >= solved.value - _TIE_KM:
                    solved = other._replace(timed_out=solved.timed_out)
    return solved


def _restored(problem: TwoStage, chosen: Bools, pair: int, whole_chain: bool) -> Bools:
    """`chosen` with an active pair back, or with every change undone that hangs on its unmatch."""
    undone = np.arange(len(chosen)) == pair
    while True:
        touched = np.zeros(problem.requests, np.bool_)
        touched[problem.driver[undone]] = touched[problem.rider[undone]] = True
        grown = (chosen != problem.active) & (touched[problem.driver] | touched[problem.rider])
        if not whole_chain or (grown == undone).all():
            return chosen ^ grown
        undone = grown
