import csv
import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ridematch_env.core import (
    Day,
    Decision,
    Hindsight,
    HistoryForecast,
    IndependentForecast,
    Instance,
    Requests,
    RideMatchError,
    Rules,
    Simulator,
    play,
    repair_toggles,
)
from ridematch_env.evaluation import make_policy

TESTS = Path(__file__).parents[1]
EXPECTED = json.loads((TESTS / "cases/expected-cancellations.json").read_text())
RULES = [Rules(), Rules(unmatch=False), Rules(7, 40, 30), Rules(7, 40, 30, unmatch=False)]


def cancelling(day, minutes):
    return replace(day, requests=replace(day.requests, cancellation=minutes))


def read_case(name):
    with open(TESTS / name, newline="") as file:
        ids, roles, *cells = zip(*list(csv.reader(file))[1:], strict=True)
    table = np.array([[float(cell or "inf") for cell in column] for column in cells])
    is_driver = np.array(roles) == "driver"
    return Day(Requests(ids, is_driver, table[:2].T, table[2:4].T, *table[4:]))


@pytest.mark.parametrize("policy", ["myo", "myo-matching"])
@pytest.mark.parametrize("row", EXPECTED)
def test_the_independent_results(row, policy):
    rules = Rules(row["period"], row["lambda_p"], row["lambda_c"], row["unmatch"])
    instance = Instance(read_case(row["file"]), rules)
    outcome = play(instance, make_policy(policy, instance))
    assert outcome.oracle == pytest.approx(row["oracle"], abs=1e-5)
    assert outcome.profit == pytest.approx(row["myo_profit"], abs=1e-5)
    assert len(instance.oracle_pairs) == row["oracle_matches"]
    for count in ("matches", "unmatches", "dissolved"):
        assert getattr(outcome, count) == row[f"myo_{count}"]


@pytest.mark.parametrize("unmatch", [True, False])
def test_a_dissolved_pair_costs_c_and_frees_the_partner_at_once(corridor, unmatch):
    day = corridor(("driver", 0, 3, 0, 60), ("rider", 0, 3, 0, 60), ("rider", 0, 1, 0, 60))
    simulator = Simulator(Instance(cancelling(day, [np.inf, 21, np.inf]), Rules(unmatch=unmatch)))
    savings = simulator.view.pairs.savings_km[0]
    assert simulator.step(Decision([0])) == savings
    assert simulator.step(Decision()) == pytest.approx(-savings * (1 + 0.02 * 2 / 3))
    move = pickle.loads(pickle.dumps(simulator.last_move))
    _, _, unmatched, reward = move
    assert (len(unmatched), list(move.dissolved), list(move.dissolved_cost)) == (0, [0], [-reward])
    assert simulator.view.requests.ids.tolist() == ["d0", "r2"]
    assert simulator.step(Decision([0])) > 0
    assert (simulator.matches, simulator.unmatches, simulator.dissolved) == (2, 0, 1)


@pytest.mark.parametrize(("minute", "seen"), [(20, ["d0"]), (21, ["d0", "r1"])])
def test_a_request_that_cancels_by_its_first_decision_never_appears(corridor, minute, seen):
    day = corridor(("driver", 0, 3, 0, 60), ("rider", 0, 3, 5, 60))
    assert Instance(cancelling(day, [np.inf, minute])).requests.ids.tolist() == seen


def test_a_departed_pair_is_not_affected(corridor):
    day = corridor(("driver", 0, 3, 0, 60), ("rider", 0, 3, 0, 20))
    instance = Instance(cancelling(day, [21, np.inf]))
    outcome = play(instance, make_policy("myo-matching", instance))
    assert (outcome.dissolved, outcome.profit) == (0, outcome.oracle)
    assert outcome.oracle > 0


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("seed", range(4))
def test_step_regret_is_never_positive_and_sums_to_minus_the_regret(small_day, seed, rules):
    instance, rng = Instance(small_day(seed, cancel_rate=0.4), rules), np.random.default_rng(seed)
    simulator, rewards, regrets = Simulator(instance), [], []
    hindsight = Hindsight(simulator)
    while not simulator.done:
        view, before = simulator.view, hindsight.value()
        assert hindsight.plan().gain.sum() == pytest.approx(before, abs=1e-9)
        follows_plan = rng.random() < 0.4
        toggled = rng.random(len(view.pairs)) < 0.4
        decision = hindsight.plan().decision if follows_plan else repair_toggles(view, toggled)[0]
        rewards.append(simulator.step(decision))
        regrets.append(rewards[-1] + hindsight.value() - before)
        assert (-1e-9 if follows_plan else -np.inf) <= regrets[-1] <= 1e-9
    outcome = simulator.outcome()
    assert sum(rewards) == pytest.approx(outcome.profit)
    assert sum(regrets) == pytest.approx(-outcome.regret)
    assert outcome.profit <= outcome.oracle
    assert play(instance, make_policy("stat", instance)).gap == 0


@pytest.mark.parametrize("policy", ["myo-matching", "saa:3,draw-cancellations", "evp:3", "cavity"])
@pytest.mark.parametrize("seed", range(3))
def test_moving_later_cancellations_changes_nothing_so_far(small_day, seed, policy):
    day, now = replace(small_day(seed, cancel_rate=0.4), horizon_minutes=None), 3 + 2 * seed
    minutes, release = day.requests.cancellation, day.requests.release
    # Everyone left cancels as soon as possible, which hides the requests still to come, or never.
    moves = [np.where(minutes > 20 * now, to, minutes) for to in (20 * now + 1, np.inf)]
    assert (release > 20 * now).any()
    histories = []
    for moved in (minutes, *moves):
        instance = Instance(cancelling(day, moved), RULES[seed % 2])
        simulator, player = Simulator(instance), make_policy(policy, instance)
        seen = [instance.periods, instance.peak_open]
        for _ in range(now + 1):
            view = simulator.view
            decision = player.decide(view)
            arrays = *vars(view.requests).values(), *vars(view.pairs).values(), *decision[:2]
            seen.append((simulator.profit, view.periods, [array.tolist() for array in arrays]))
            simulator.step(decision)
        histories.append(seen)
        while not simulator.done:
            simulator.step(player.decide(simulator.view))
        assert simulator.profit <= instance.oracle + 1e-9
    assert histories[0] == histories[1] == histories[2]


def test_a_forecast_holds_risks_and_none_of_todays_times(small_day):
    day = small_day(cancel_rate=0.3)
    for forecast in (day.forecast, IndependentForecast(day.requests, day.requests.risk)):
        pool = forecast.possible()[0]
        assert pool.cancellation is None
        assert pool.risk.mean() == pytest.approx(0.3, abs=0.05)
    shown = Simulator(Instance(day)).view.requests
    assert shown.risk.tolist() == day.forecast.requests.risk[shown.ids].tolist()


def test_a_history_gives_the_risk_and_shifts_its_cancellations(small_day):
    past = small_day(potential_requests=3000).requests
    past = replace(past, cancellation=np.where(past.is_driver, np.inf, past.release))
    forecast = HistoryForecast([past, small_day(2).requests])
    shown = Instance(replace(small_day(1), forecast=forecast)).requests
    assert shown.risk[shown.is_driver].max() < 0.1
    assert shown.risk[~shown.is_driver].min() > 0.5
    pool = forecast.possible()[0]
    cancels = np.isfinite(pool.cancellation)
    assert cancels.sum() == 2 * (~past.is_driver).sum()
    assert (pool.cancellation == pool.release)[cancels].all()


def test_the_risk_follows_the_notice_and_counts_only_cancellations_before_departure(corridor):
    short, long = ("rider", 0, 3, 0, 10), ("rider", 0, 3, 0, 100)
    past = cancelling(corridor(*[short] * 20, *[long] * 20), [50] * 40).requests
    # Half cancelled in time. Each kind has 20 requests, and leans on that mean with 20 more.
    assert HistoryForecast([past]).risk_of(corridor(short, long).requests).tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    ("field", "value"),
    [("cancellation", np.nan), ("cancellation", -np.inf), ("risk", 1.5), ("risk", np.nan)],
)
def test_a_bad_time_or_risk_names_its_request(corridor, field, value):
    requests = corridor(("driver", 0, 3, 0, 60), ("rider", 0, 3, 0, 20)).requests
    with pytest.raises(RideMatchError, match=f"Request r1 has {field}"):
        replace(requests, **{field: [0.5, value]})
    with pytest.raises(RideMatchError, match="one entry for each id"):
        replace(requests, **{field: [0.5]})
