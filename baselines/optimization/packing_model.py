"""A maximum-weight set packing in Python-MIP: what STAT and MYO reduce to with several seats."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ridematch_env.core import Bools, Floats, Ints, best_packing

from .solver import Solver, optimize

if TYPE_CHECKING:
    from scipy.sparse import csc_array


def solve_packing(members: Ints, weight: Floats, solver: Solver) -> tuple[Bools | None, bool]:
    """The chosen rides, or None if they were not proved best in time, and whether time ran out."""
    try:
        return best_packing(members, weight, partial(_solve, solver, solver.deadline())), False
    except TimeoutError:
        return None, True


def _solve(
    solver: Solver, deadline: float, matrix: csc_array, weight: Floats, whole: bool
) -> Floats:
    """A variable for each ride, and for each request a constraint that it is in at most one."""
    from mip import BINARY, CONTINUOUS, xsum

    with solver.model() as model:
        kind = BINARY if whole else CONTINUOUS
        x = [model.add_var(ub=1, obj=value, var_type=kind) for value in weight.tolist()]
        rows = matrix.tocsr()
        for start, end in pairwise(rows.indptr.tolist()):
            model.add_constr(xsum(x[ride] for ride in rows.indices[start:end].tolist()) <= 1)
        _, timed_out = optimize(model, deadline)
        if timed_out:
            raise TimeoutError
        return np.array([variable.x for variable in x])
