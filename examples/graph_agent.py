"""A graph network that learns on `RideMatch-v0` itself, from hindsight regret, in plain PyTorch.

    python examples/graph_agent.py --suite nyc --seed 0

The open requests are the nodes and the open pairs the edges. The network prices each request by its
partners to come, and the best matching at those prices is the plan. It also says how likely a
planned pair is to last, which decides between matching now and waiting.

Copying the oracle's moves fails, because hindsight never has to hedge. So the network learns
hindsight's *values* by regression, which averages over the ways that a day can go.
"""

import argparse
import copy
import os
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import gymnasium
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ridematch_env.core import RideMatchError, great_circle_km
from ridematch_env.days import paper_suite
from ridematch_env.envs import FUTURE_FIELDS, action_from_scores, unpad
from ridematch_env.evaluation import evaluate, evaluate_agent

QUICK = bool(os.environ.get("RIDEMATCH_QUICK"))


@dataclass(frozen=True)
class Settings:
    steps: int = 40 if QUICK else 10_000  # each plays a period of every copy, and fits one batch
    most_minutes: float = 15  # by the clock; past half of it, training is hurried to its end
    copies: int = 8  # days played side by side, unless fewer fill a batch
    batch_pairs: int = 1500
    memory_pairs: int = 2_000_000
    memory_periods: int = 25_000
    hidden: int = 32
    learning_rate: float = 5e-3
    shift_minutes: float = 30  # how far each request of a recorded training day may move
    # Hindsight makes one more period's wait look free, as it gets every later move right. So
    # matching now is compared with a wait of this length, or to the pair's last period.
    wait_minutes: float = 120


# From an observation to tensors


class Graph(NamedTuple):
    """The requests that have a pair, and the pairs. Values are in units of the mean savings."""

    request: Tensor  # (requests, 16) features
    size: Tensor  # (requests,) grows with the trip's length, as the request's value does
    can_wait: Tensor  # (requests,)
    future: Tensor  # (partners to come, 9) features, the first of which is the probability
    owner: Tensor  # (partners to come,) the request that each could pair with
    pair: Tensor  # (pairs, 7) features
    ends: Tensor  # (pairs, 2) the driver and the rider
    active: Tensor  # (pairs,)
    closes: Tensor  # (pairs,) 1 in the pair's last period
    savings: Tensor  # (pairs,)
    worth: Tensor  # (pairs,) its cost if it is active, and otherwise its profit
    wait_loss: Tensor  # (pairs,) the profit that a wait loses
    undo_loss: Tensor  # (pairs,) the most that a match now loses, if it proves wrong


class Reader:
    """Makes graphs. It plays one day with MYO to learn the scale of the city."""

    def __init__(self, env, seed, wait_minutes):
        self.rules = env.unwrapped.episodes.rules
        self.wait_periods = max(wait_minutes / self.rules.period_minutes, 1)
        observation, _ = env.reset(seed=seed)
        savings, trips, ended = [], [], False
        while not ended:
            fields = unpad(observation)
            savings.append(fields["pair_savings"].copy())
            trips.append(great_circle_km(*np.hsplit(places(fields)[fields["pair_rider"]], 2)))
            action = action_from_scores(observation, unmatch=self.rules.unmatch)
            observation, _, ended, _, _ = env.step(action)
        self.open_pairs = np.mean([len(part) for part in savings])
        self.unit = np.concatenate([*savings, [1.0]]).mean()
        self.trip_km = np.concatenate([*trips, [1.0]]).mean()

    def graph(self, fields):
        rules, hours = self.rules, self.rules.period_minutes / 60
        both = np.column_stack([fields["pair_driver"], fields["pair_rider"]])
        paired, ends = np.unique(both, return_inverse=True)
        ends, where = ends.reshape(-1, 2), places(fields)
        own = {name: fields[name][paired] for name in fields if not name.startswith("pair_")}

        active, periods_left = fields["pair_active"], fields["pair_periods_left"]
        savings = fields["pair_savings"] / self.unit
        profit, cost = fields["pair_profit"] / self.unit, fields["pair_cost"] / self.unit
        worth = np.where(active, cost, profit)
        wait_loss = savings * rules.profit_decay * np.minimum(periods_left, self.wait_periods)
        undo_loss = cost - profit + savings * (rules.profit_decay + rules.cost_growth + 1e-4)
        if not rules.unmatch:
            worth, undo_loss = worth * ~own["request_matched"][ends].any(axis=1), savings

        size = great_circle_km(*np.hsplit(where[paired], 2)) / self.trip_km + 0.1
        best = np.zeros(len(paired))
        np.maximum.at(best, ends, savings[:, None])
        to_departure = own["request_hours_to_departure"]
        waits = np.floor(to_departure / hours + 1e-3)
        request = [
            own["request_is_driver"],
            own["request_matched"],
            own.get("request_cancel_risk", 0 * size) * 4,
            np.log(size),
            np.log(best + 0.1),
            best / size,
            waits == 0,
            np.log1p(waits),
            np.log1p(own["request_hours_waited"] / hours),
            np.log1p(3 * np.maximum(own["request_hours_to_arrival"] - to_departure, 0)),
            np.log(np.bincount(ends.ravel())),
            np.full(len(paired), np.log(len(where) / 100)),
            (where[paired] - where.mean(axis=0)) / (where.std(axis=0) + 1e-3) / 2,
        ]
        pair = [active, periods_left == 0, np.log1p(periods_left), np.log(savings + 0.01)]
        pair += [worth[:, None] / size[ends], 10 * undo_loss / savings]

        owner, future = np.zeros(0, np.int64), [np.zeros((0, 9))]
        if "future_profit" in own:
            owner, rank = own["future_probability"].nonzero()
            partner = {name: own[name][owner, rank] for name in FUTURE_FIELDS}
            share = partner["future_profit"] / self.unit / size[owner]
            future = [
                partner["future_probability"],
                share,
                np.log(share + 0.1),
                np.log1p(partner["future_hours_to_release"] / hours),
                partner["future_hours_to_release"] / np.maximum(to_departure[owner], hours),
                np.log1p(partner["future_hours_to_departure"] / hours),
                np.log1p(partner["future_rivals"]),
                np.log(partner["future_rival_profit"] / (partner["future_profit"] + 1e-6) + 0.3),
                own["request_is_driver"][owner],
            ]
        request, future, pair = (np.column_stack(x).clip(-4, 4) for x in (request, future, pair))
        arrays = [request, size, waits > 0, future, owner, pair, ends, active, periods_left == 0]
        return Graph(*map(as_tensor, [*arrays, savings, worth, wait_loss, undo_loss]))


def places(fields):
    names = ("origin_lat", "origin_lon", "destination_lat", "destination_lon")
    return np.column_stack([fields[f"request_{name}"] for name in names]).astype(np.float64)


def as_tensor(array):
    return torch.from_numpy(array.astype(np.int64 if array.dtype.kind == "i" else np.float32))


def join(graphs):
    """Several graphs as one, in which the requests are numbered through."""
    whole = Graph(*map(torch.cat, zip(*graphs, strict=True)))
    counts = torch.tensor([[len(g.size), len(g.owner), len(g.ends)] for g in graphs]).T
    first = counts[0].cumsum(0) - counts[0]
    owner = whole.owner + first.repeat_interleave(counts[1])
    return whole._replace(
        owner=owner, ends=whole.ends + first.repeat_interleave(counts[2])[:, None]
    )


# The network


def mlp(inputs, hidden, outputs):
    return nn.Sequential(nn.Linear(inputs, hidden), nn.SiLU(), nn.Linear(hidden, outputs))


def add_up(rows, index, count):
    return rows.new_zeros(count, rows.shape[1]).index_add(0, index, rows)


def best_other_pair(score, ends, count, sweeps=3):
    """What each end of each pair gains from its best other pair, once that partner is paid.

    These are the max-product messages of a matching, so gradients can pass through the plan.
    """
    offer, nothing = [torch.zeros_like(score)] * 2, score.new_zeros(count)
    for side in (0, 1) * sweeps:
        end, gain = ends[:, side], score - offer[1 - side]
        best = nothing.scatter_reduce(0, end, gain, "amax")[end]
        is_best = gain == best
        second = nothing.scatter_reduce(0, end, gain * ~is_best, "amax")[end]
        offer[side] = torch.where(is_best, second, best)
    return torch.stack(offer, dim=1)


class Network(nn.Module):
    def __init__(self, hidden):
        super().__init__()
        self.read_future = mlp(9, hidden, hidden)
        self.read_request = mlp(16 + hidden, hidden, hidden)
        self.message = mlp(7 + 2 * hidden, hidden, hidden)
        self.update = mlp(2 * hidden, hidden, hidden)
        self.read_pair = mlp(7 + 2 * hidden, hidden, hidden)
        self.price, self.share = nn.Linear(hidden, 1), nn.Linear(hidden, 1)
        self.fate = mlp(hidden + 6, hidden, 2)

    def forward(self, graph):
        """For each pair: its score, what each end could get elsewhere, and two logits of its fate.

        Those are the chance that it is in the best plan, and the expected share of `undo_loss`.
        """
        count, ends, savings = len(graph.size), graph.ends.flatten(), graph.savings[:, None]

        def with_ends(request):
            return torch.cat([graph.pair, request.index_select(0, ends).view(len(savings), -1)], 1)

        expected = add_up(self.read_future(graph.future) * graph.future[:, :1], graph.owner, count)
        request = self.read_request(torch.cat([graph.request, expected], 1))
        heard = add_up(self.message(with_ends(request)).repeat_interleave(2, 0), ends, count)
        heard = heard / ends.bincount()[:, None].sqrt()
        request = request + self.update(torch.cat([request, heard], 1))
        pair = self.read_pair(with_ends(request))

        # A pair in its last period costs both ends their futures. Any other can still be undone,
        # so it is an option, and worth some share of its profit.
        price = functional.softplus(self.price(request)[:, 0] - 1) * graph.size * graph.can_wait
        price = price[graph.ends]
        surplus = graph.worth - price.sum(1)
        share = torch.sigmoid(self.share(pair)[:, 0] + 2 * surplus / graph.savings)
        score = torch.where(graph.closes > 0, surplus, graph.worth * share)

        other = best_other_pair(score, graph.ends, count)
        lead = (score - other.sum(1))[:, None] / savings
        standing = torch.cat([lead, torch.tanh(5 * lead), price / savings, other / savings], 1)
        return score, price + other, self.fate(torch.cat([pair, standing.clamp(-3, 3)], 1))


# Acting


@torch.no_grad()
def act(network, reader, observations):
    """An action for each observation, and the graph of each that has a pair."""
    fields = dict(enumerate(map(unpad, observations)))
    graphs = {k: reader.graph(own) for k, own in fields.items() if len(own["pair_active"])}
    scores, waits = {}, {}
    if graphs:
        graph, sizes = join(graphs.values()), [len(g.ends) for g in graphs.values()]
        score, _, fate = network(graph)
        lasts, undone = fate.sigmoid().T
        wait = (lasts * graph.wait_loss < undone * graph.undo_loss) | (graph.active > 0)
        scores = dict(zip(graphs, score.split(sizes), strict=True))
        waits = dict(zip(graphs, wait.split(sizes), strict=True))
    actions = [
        action_from_scores(seen, scores.get(k), wait=waits.get(k), unmatch=reader.rules.unmatch)
        for k, seen in enumerate(observations)
    ]
    return actions, graphs


# Learning


def targets(graph, observation, info, unit):
    """In hindsight: what each end of each pair could get elsewhere, and the pair's regret."""
    fields = unpad(observation)
    regret = as_tensor(info["pair_regret"][: len(graph.ends)] / unit)
    ends = np.column_stack([fields["pair_driver"], fields["pair_rider"]])
    value = as_tensor(info["request_regret"][ends] / unit)
    # The two ends together are worth the pair and its regret. One alone is worth its `value`.
    elsewhere = (graph.worth + regret)[:, None] - value.flip(1)
    return torch.minimum(elsewhere.clamp(min=0), value), regret


def loss(network, batch):
    graphs, elsewhere, regret = zip(*batch, strict=True)
    graph, elsewhere, regret = join(graphs), torch.cat(elsewhere), torch.cat(regret)
    _, predicted, fate = network(graph)
    # An error e in a value v costs about e² / v, and the most when the choice is final.
    weight = (graph.can_wait / (graph.size + 0.3))[graph.ends] * (1 + 2 * graph.closes[:, None])
    value_loss = (weight * (predicted - elsewhere) ** 2).mean()
    actual = torch.stack([(regret == 0).float(), (regret / graph.undo_loss).clamp(max=1)], 1)
    miss = functional.binary_cross_entropy_with_logits(fate, actual, reduction="none").mean(1)
    return value_loss + 0.3 * (miss * graph.savings * (1 - graph.closes)).mean()


def new_day(env, rng, shift_minutes):
    """Reset. Moving recorded requests in time changes who can meet, so a few days go far."""
    seed, days = int(rng.integers(2**31)), env.unwrapped.episodes.days
    if not days:
        return env.reset(seed=seed)
    day = days[rng.integers(len(days))]
    requests = day.requests
    shift = rng.uniform(-shift_minutes, shift_minutes, len(requests))
    shift[requests.release + shift < 0] = 0
    names = ("release", "earliest_departure", "latest_arrival", "cancellation")
    times = {name: getattr(requests, name) for name in names}
    moved = {name: minute + shift for name, minute in times.items() if minute is not None}
    try:
        return env.reset(options={"day": replace(day, requests=replace(requests, **moved))})
    except RideMatchError:  # The moved day does not fit in the padding.
        return env.reset(seed=seed)


def train(env, seed=0, settings=None):
    """Learn on `RideMatch-v0` or `GraphEnv`, and return a function from observation to action."""
    settings, start = settings or Settings(), time.monotonic()
    torch.set_num_threads(1)  # The network is too small to gain from more.
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    reader, network = Reader(env, seed, settings.wait_minutes), Network(settings.hidden)
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)

    had_regret, env.unwrapped.pair_regret = env.unwrapped.pair_regret, True
    copies = min(settings.copies, int(settings.batch_pairs / (reader.open_pairs + 1)))
    envs = [env, *(copy.deepcopy(env) for _ in range(copies - 1))]
    states = [new_day(each, rng, settings.shift_minutes) for each in envs]
    memory, remembered = deque(), 0

    for step in range(settings.steps):
        actions, graphs = act(network, reader, [observation for observation, _ in states])
        for k, graph in graphs.items():
            memory.append((graph, *targets(graph, *states[k], reader.unit)))
            remembered += len(graph.ends)
        while remembered > settings.memory_pairs or len(memory) > settings.memory_periods:
            remembered -= len(memory.popleft()[0].ends)
        for k, each in enumerate(envs):
            observation, _, ended, _, info = each.step(actions[k])
            states[k] = new_day(each, rng, settings.shift_minutes) if ended else (observation, info)

        minutes = (time.monotonic() - start) / 60
        progress = max(step / settings.steps, 2 * minutes / settings.most_minutes - 1)
        if progress >= 1:
            break
        if memory:
            periods = min(1 + settings.batch_pairs * len(memory) // remembered, len(memory), 64)
            batch = [memory[k] for k in rng.integers(len(memory), size=periods)]
            optimizer.param_groups[0]["lr"] = settings.learning_rate * (1 - progress)
            optimizer.zero_grad()
            loss(network, batch).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimizer.step()

    env.unwrapped.pair_regret = had_regret
    return lambda observation: act(network, reader, [observation])[0][0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train the graph agent, and compare it with MYO.")
    parser.add_argument("--suite", choices=["paper", "nyc", "melbourne"], default="paper")
    parser.add_argument("--suite-files", help="a folder with the city's files, to work offline")
    parser.add_argument("--no-forecast", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    source = {"preset": "mixed"}
    if options.suite != "paper":
        source = {"suite": options.suite, "suite_files": options.suite_files}
    env = gymnasium.make("ridematch_env:RideMatch-v0", forecast=not options.no_forecast, **source)
    agent = train(env, options.seed)
    print(f"Training took {time.process_time():.0f} CPU seconds.")

    episodes = env.unwrapped.episodes
    days = (episodes.suite.test if episodes.suite else paper_suite())[: 2 if QUICK else None]
    results = evaluate(["myo-matching"], days, rules=episodes.rules)
    print(results + evaluate_agent(env, agent, days, name="graph agent"))
