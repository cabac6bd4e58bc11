"""Oversized and malformed input is refused, and never reaches a kernel."""

import errno
import importlib.util
import sys
from dataclasses import replace

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from ridematch_env.core import (
    Decision,
    HistoryForecast,
    Instance,
    Limit,
    LookAhead,
    RideMatchError,
    Rules,
    Simulator,
    best_decision,
    gated_decision,
    max_weight_matching,
    pairs,
    play,
    repair_toggles,
)
from ridematch_env.core.matching import build_graph, empty_solution, repair
from ridematch_env.days import GeneratorConfig, generate_day, paper_suite
from ridematch_env.evaluation import make_policy


def test_a_variable_raises_a_limit(monkeypatch):
    limit = Limit("THINGS", 10)
    limit.check(10, "{} things", "Bring fewer")
    with pytest.raises(RideMatchError, match=r"^11 things; the limit is 10\. .*_MAX_THINGS\.$"):
        limit.check(11, "{} things", "Bring fewer")
    monkeypatch.setenv("RIDEMATCH_MAX_THINGS", "1e3")
    limit.check(1000, "{} things", "Bring fewer")
    for bad in ("many", "0", "nan", "inf"):
        monkeypatch.setenv("RIDEMATCH_MAX_THINGS", bad)
        with pytest.raises(RideMatchError, match="RIDEMATCH_MAX_THINGS must be a number"):
            limit.check(1, "{} things", "Bring fewer")


def test_too_many_pairs_are_refused_from_a_sample_or_else_by_their_count(small_day, monkeypatch):
    day = small_day(potential_requests=3000)
    count = len(Instance(day).pairs)
    monkeypatch.setattr(pairs, "_SAMPLED_OVERLAPS", 10_000)
    for most, message in ((count // 3, "about"), (count - 1, f"has {count:,} compatible")):
        monkeypatch.setenv("RIDEMATCH_MAX_PAIRS", str(most))
        with pytest.raises(RideMatchError, match=f"{message}.*RIDEMATCH_MAX_PAIRS"):
            Instance(day)
    monkeypatch.setenv("RIDEMATCH_MAX_PAIRS", str(count))
    assert len(Instance(day).pairs) == count


@pytest.mark.parametrize("horizon", [None, 1440])
@pytest.mark.parametrize("minutes", [1e-320, 1e-4])
def test_a_tiny_period_is_refused(small_day, horizon, minutes):
    with pytest.raises(RideMatchError, match=r"raise period_minutes.*RIDEMATCH_MAX_PERIODS"):
        Instance(replace(small_day(), horizon_minutes=horizon), Rules(minutes))


def test_a_stray_late_request_is_refused_unless_a_horizon_cuts_it_off(corridor):
    day = corridor(("driver", 0, 3, 0, 60), ("rider", 0, 3, 3e6, 3e6))
    with pytest.raises(RideMatchError, match=r"3,000,000 minutes.*RIDEMATCH_MAX_DAY_MINUTES"):
        Instance(day)
    assert len(Instance(replace(day, horizon_minutes=1440)).requests) == 1


def test_too_many_requests_or_scenarios_are_refused():
    with pytest.raises(RideMatchError, match="RIDEMATCH_MAX_POTENTIAL_REQUESTS"):
        GeneratorConfig(potential_requests=10**9)
    with pytest.raises(RideMatchError, match="RIDEMATCH_MAX_SUITE_DAYS"):
        paper_suite(10**9)
    instance = Instance(generate_day())
    with pytest.raises(RideMatchError, match=r"fewer scenarios.*RIDEMATCH_MAX_SCENARIO_REQUESTS"):
        play(instance, make_policy("saa:2000", instance))
    history = HistoryForecast([instance.day.requests] * 40)
    with pytest.raises(RideMatchError, match="RIDEMATCH_MAX_SCENARIO_DRAWS"):
        history.scenarios(10_000, np.random.default_rng(0))


@pytest.fixture
def view(corridor, small_day):
    day = corridor(("driver", 0, 3, 0, 60), ("rider", 0, 3, 0, 60), ("rider", 0, 1, 0, 60))
    return Simulator(Instance(replace(day, forecast=small_day().forecast))).view


@pytest.mark.parametrize("positions", [[2], [-1], [10**12], [0.5], [[0]], [True]])
@pytest.mark.parametrize("use", [repair_toggles, Decision.reaching])
def test_positions_must_be_among_the_open_pairs(view, use, positions):
    with pytest.raises(RideMatchError, match="among the 2 open pairs"):
        use(view, np.array(positions))


@pytest.mark.parametrize("given", [[True], [1, 1, 1], [[1], [1]], ["a", "b"]])
@pytest.mark.parametrize("use", [gated_decision, best_decision])
def test_gates_and_weights_must_fit_the_open_pairs(view, use, given):
    with pytest.raises(RideMatchError, match="each of the 2 open pairs"):
        use(view, np.array(given))


def test_a_view_made_by_hand_is_checked(view):
    for broken in (
        replace(view, pairs=replace(view.pairs, driver=np.array([0, len(view.requests)]))),
        replace(view, pairs=replace(view.pairs, rider=np.array([1, -1]))),
        replace(view, requests=replace(view.requests, table=view.requests.table[:, :-1])),
        replace(view, requests=replace(view.requests, matched=view.requests.matched[1:])),
        replace(view, pairs=replace(view.pairs, profit=np.zeros(1))),
        replace(view, requests=replace(view.requests, key=np.array([10**9, 0, 1]))),
    ):
        for use in (lambda v: repair_toggles(v, [1]), lambda v: LookAhead(v).features(v)):
            with pytest.raises(RideMatchError, match="do not fit together"):
                use(broken)


def test_the_matching_kernels_check_their_arguments():
    one, other, weight = np.array([0, 0]), np.array([1, 2]), np.ones(2)
    for arguments in ((one, other, 2), (one - 3, other, 3), (one, other[:1], 3), (one, one, 3)):
        with pytest.raises(RideMatchError):
            build_graph(*arguments, True)
    graph, solution = build_graph(one, other, 3, True), empty_solution(3)
    for arguments in (
        (graph, weight[:1], solution, one),
        (graph, weight * np.nan, solution, one),
        (graph, weight, empty_solution(2), one),
        (graph, weight, solution, one + 3),
        (graph, weight, solution._replace(mate=np.array([2, -1, -1])), one),
        (build_graph(one, other, 3, False), weight, solution, one),
    ):
        with pytest.raises(RideMatchError):
            repair(*arguments)
    assert max_weight_matching([2**62, 2**62, 5], [2**63 - 1, 7, 7], [2, 3, 2]).tolist() == [0, 2]


def test_a_full_disk_under_the_cache_neither_fails_nor_revives_old_code(tmp_path, monkeypatch):
    def answer(value):
        path = tmp_path / "own_kernel.py"
        path.write_text(f"from ridematch_env.core import kernel\n@kernel\ndef f(): return {value}")
        spec = importlib.util.spec_from_file_location("own_kernel", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "own_kernel", module)
        spec.loader.exec_module(module)
        return module.f(), module.kernel(module.f.py_func)()

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert answer(1) == (1, 1)
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert answer(200) == (200, 200)
