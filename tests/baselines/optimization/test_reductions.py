"""Each reduced model against the paper's time-indexed one, which is written out here."""

from dataclasses import dataclass, replace

import mip
import numpy as np
import pytest

from ridematch_env.core import (
    Day,
    HistoryForecast,
    Instance,
    Requests,
    Rules,
    Scenarios,
    as_positions,
    play,
)
from ridematch_env.evaluation import make_policy

RULES = [Rules(), Rules(lambda_p=60, lambda_c=25), Rules(unmatch=False), Rules(lambda_c=0)]


@dataclass
class Known:
    """A forecast whose scenarios the test knows."""

    drawn: Scenarios

    def possible(self):
        raise NotImplementedError

    def scenarios(self, count, rng):
        return self.drawn


def one_period(model, instance, period, z, q, kind, unmatch):
    """(2) to (4) for a period. Returns its net profit and the next z.

    The sum of z runs over all pairs and not only the open ones, which locks a departed pair.
    """
    pairs, rules = instance.pairs, instance.rules
    profit, after = mip.LinExpr(), list(z)
    for e in np.flatnonzero((pairs.first_period <= period) & (period <= pairs.last_period)):
        x, y = model.add_var(var_type=kind, ub=1), model.add_var(var_type=kind, ub=1)
        model.add_constr(y <= (z[e] if unmatch else 0))
        after[e] = z[e] + x - y
        hours = (period - pairs.mean_release[e]) * rules.period_minutes / 60
        savings = float(pairs.savings_km[e])
        profit += x * savings * (1 - rules.lambda_p / 100 * hours)
        profit -= y * savings * (1 + rules.lambda_c / 100 * hours)
    for v in range(len(q)):
        load = mip.xsum(after[e] for e in np.flatnonzero((pairs.driver == v) | (pairs.rider == v)))
        if load.expr:
            model.add_constr(load <= float(q[v]))
    return profit, after


def new_model():
    model = mip.Model(sense=mip.MAXIMIZE, solver_name="HIGHS")
    model.verbose, model.max_mip_gap = 0, 0
    model.add_var(ub=0)  # Python-MIP does not solve a model without variables.
    return model


def optimum(model, objective):
    model.objective = mip.maximize(objective)
    assert model.optimize() == mip.OptimizationStatus.OPTIMAL
    return model.objective_value


def full_two_stage(simulator, name, drawn, decision):
    """The optimum of (7), (26) or (28), and the value there of a decision."""
    real, now = simulator.instance, simulator.period
    minute = simulator.view.minute
    seen = real.day.requests[real.day.requests.release <= minute]
    later = drawn.requests.release > minute
    both = Requests.concatenate([seen, drawn.requests[later]])
    both = replace(both, ids=np.arange(len(both)))
    instance = Instance(Day(both, horizon_minutes=real.day.horizon_minutes), real.rules)
    q = np.hstack([np.ones((len(drawn.present), len(seen))), drawn.present[:, later]])
    q = q[:, instance.requests.ids]

    def as_mask(keys):
        ids, row = real.requests.ids, {name: row for row, name in enumerate(seen.ids)}
        ends = {(row[ids[real.pairs.driver[k]]], row[ids[real.pairs.rider[k]]]) for k in keys}
        ids, pairs = instance.requests.ids, instance.pairs
        return [int(pair in ends) for pair in zip(ids[pairs.driver], ids[pairs.rider], strict=True)]

    booked = set(simulator.booking[simulator.booking >= 0])
    model, unmatch = new_model(), real.rules.unmatch
    objective, first = one_period(model, instance, now, as_mask(booked), q[0], "B", unmatch)
    futures = {"myo": [], "saa": q, "evp": [q.mean(axis=0)]}[name[:3]]
    for present in futures:
        z = first
        for period in range(now + 1, instance.periods):
            kind = "C" if name.startswith("evp") else "B"
            allowed = unmatch and "no-future-unmatch" not in name
            profit, z = one_period(model, instance, period, z, present, kind, allowed)
            objective += profit / len(futures)
    best = optimum(model, objective)

    match, unmatch = (
        set(simulator.view.pairs.key[p]) for p in as_positions(simulator.view, decision)
    )
    for state, wanted in zip(first, as_mask(booked - unmatch | match), strict=True):
        if isinstance(state, mip.LinExpr):
            model.add_constr(state == wanted)
    return best, optimum(model, objective)


@pytest.mark.parametrize("seed", range(len(RULES)))
@pytest.mark.parametrize("history", [False, True], ids=["independent", "history"])
@pytest.mark.parametrize("name", ["saa:3", "evp:3", "evp:3,no-future-unmatch"])
def test_two_stage_models_equal_the_full_model(name, history, seed, crowded_day, wander):
    day = crowded_day(seed, requests=56, periods=5)
    past = HistoryForecast([crowded_day(seed + lag, 40, 5).requests for lag in (10, 20)])
    drawn = (past if history else day.forecast).scenarios(3, np.random.default_rng(seed))
    instance = Instance(replace(day, forecast=Known(drawn)), RULES[seed])
    assert len(instance.pairs) >= 10
    tuned, plain = make_policy(name, instance), make_policy(f"{name},plain", instance)
    for simulator in wander(instance, seed):
        best, reached = full_two_stage(simulator, name, drawn, tuned.decide(simulator.view))
        assert tuned.objective == pytest.approx(best, abs=1e-5)
        assert reached == pytest.approx(best, abs=1e-5)
        plain.decide(simulator.view)
        assert plain.objective == pytest.approx(best, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("seed", range(len(RULES)))
def test_myo_equals_the_full_model(seed, crowded_day, wander):
    instance = Instance(crowded_day(seed), RULES[seed])
    nothing = Scenarios(instance.day.requests[:0], np.zeros((1, 0), bool))
    in_mip, in_kernel = make_policy("myo", instance), make_policy("myo-matching", instance)
    for simulator in wander(instance, seed):
        for policy in (in_mip, in_kernel):
            best, reached = full_two_stage(simulator, "myo", nothing, policy.decide(simulator.view))
            assert reached == pytest.approx(best, abs=1e-6)
        assert in_mip.objective == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", range(len(RULES)))
def test_stat_equals_the_full_model(seed, crowded_day):
    instance = Instance(crowded_day(seed), RULES[seed])
    model, z, objective = new_model(), [0] * len(instance.pairs), mip.LinExpr()
    q = np.ones(len(instance.requests))
    for period in range(instance.periods):
        profit, z = one_period(model, instance, period, z, q, "B", instance.rules.unmatch)
        objective += profit
    best = optimum(model, objective)
    assert best > 0
    for name in ("stat", "stat:plain"):
        assert play(instance, make_policy(name, instance)).profit == pytest.approx(best)
