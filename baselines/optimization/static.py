"""STAT, (1) to (6): the best plan for a day that is known in advance."""

import numpy as np

from ridematch_env.core import Decision, Instance, RideMatchError, View

from .matching_model import solve_matching
from .solver import Solver


class Static:
    """One matching over the whole day, with each pair matched in its first open period.

    With a `solver`, the matching comes from Python-MIP, and otherwise from the kernel. A pair
    that a cancellation will break has no profit, and so is left out.
    """

    def __init__(self, instance: Instance, solver: Solver | None = None) -> None:
        pairs, chosen, self._timed_out = instance.pairs, None, False
        if solver is not None:
            chosen, self._timed_out = solve_matching(
                pairs.driver, pairs.rider, instance.first_profit, solver
            )
        if chosen is None or self._timed_out:
            chosen = np.zeros(len(pairs), np.bool_)
            chosen[instance.oracle_pairs] = True
        self._instance, self._chosen = instance, chosen
        self.objective = float(instance.first_profit[chosen].sum())

    def decide(self, view: View) -> Decision:
        if not self._is_of_my_day(view):
            raise RideMatchError(
                f"This stat was built for {self._instance.day.name}, and is shown another day or "
                "other rules. Build one for each instance."
            )
        timed_out = self._timed_out and view.period == 0  # There was only one solve.
        return Decision.reaching(view, self._chosen[view.pairs.key], timed_out)

    def _is_of_my_day(self, view: View) -> bool:
        instance, keys = self._instance, view.pairs.key
        return bool(
            view.rules == instance.rules
            and keys.max(initial=-1) < len(instance.pairs)
            and (instance.pairs.savings_km[keys] == view.pairs.savings_km).all()
            and (instance.arrays.cancel_period[keys] > view.period).all()
        )
