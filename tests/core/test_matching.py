import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from ridematch_env.core import RideMatchError, max_weight_matching
from ridematch_env.core.matching import build_graph, empty_solution, repair


def random_graph(rng):
    lefts, rights = rng.integers(1, 25, 2)
    left, right = (rng.random((lefts, rights)) < rng.random()).nonzero()
    return left, right, lefts, rights


def random_weights(rng, count):
    """Real or heavily tied, and some not above zero."""
    return rng.normal(1, 1, count) if rng.random() < 0.5 else rng.integers(-1, 4, count) * 1.0


def optimum(left, right, weight):
    dense = np.zeros((25, 25))
    dense[left, right] = np.maximum(weight, 0)
    return dense[linear_sum_assignment(dense, maximize=True)].sum()


def test_the_matching_is_as_heavy_as_scipys():
    rng = np.random.default_rng(0)
    for _ in range(500):
        left, right, *_ = random_graph(rng)
        weight = random_weights(rng, len(left))
        chosen = max_weight_matching(left, right, weight)
        assert len(set(left[chosen])) == len(set(right[chosen])) == len(chosen)
        assert (weight[chosen] > 0).all()
        assert weight[chosen].sum() == pytest.approx(optimum(left, right, weight))


def test_a_repaired_matching_is_optimal_and_its_prices_prove_it():
    rng = np.random.default_rng(1)
    for _ in range(100):
        left, right, lefts, rights = random_graph(rng)
        graph = build_graph(left, right + lefts, lefts + rights, True)
        solution, weight = empty_solution(lefts + rights), np.zeros(len(left))
        for _ in range(6):
            changed = rng.random(len(left)) < rng.random()
            weight[changed] = random_weights(rng, changed.sum())
            repair(graph, weight, solution, np.unique(left[changed]))
            mate, price = solution.mate[:lefts], solution.price
            best = optimum(left, right, weight)
            assert weight[mate[mate >= 0]].sum() == pytest.approx(best)
            assert price.sum() == pytest.approx(best, abs=1e-9)
            assert (price[left] + price[right + lefts] >= weight - 1e-9).all()


@pytest.mark.parametrize(
    "graph", [([0], [0, 1], [1]), ([-1], [0], [1]), ([0], [0], [np.nan]), ([0], [0], [np.inf])]
)
def test_a_malformed_graph_is_refused(graph):
    with pytest.raises(RideMatchError):
        max_weight_matching(*graph)
