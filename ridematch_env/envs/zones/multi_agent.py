"""The PettingZoo environments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from numpy.typing import ArrayLike, NDArray
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from ...core import (
    FEATURE_LIMIT,
    FEATURES,
    Decision,
    Floats,
    Floats32,
    Hindsight,
    InfeasibleDecisionError,
    Instance,
    Ints,
    LookAhead,
    RideMatchError,
    Simulator,
    View,
    as_positions,
    check_choice,
    check_switch,
)
from ...core.instance import regret
from ...rendering.render_modes import Renderer
from ..actions import ACTION_FORMS, decode_bits, encode_decision, set_bits
from ..base import SimulatedEnv
from ..episodes import Episodes
from ..observation import Observation, observation_space, observe
from .dispatch import divide, settle
from .partition import Zones, choose_zones

Infos = dict[str, dict[str, Any]]


class ZoneEnv(ParallelEnv):
    """Zone dispatchers who share one pool of drivers. `parallel_env` makes it.

    ## Observations
    As in `RideMatchEnv`, with the same space for every agent, but of the riders who start in the
    agent's zone and the drivers compatible with them. A driver whom another zone holds shows as
    matched and has no pairs. `state()` shows everything.

    ## Actions
    One bit for each of the agent's pair slots. When zones want the same free driver, the one
    that gains most gets the driver, and the others' changes that depend on it are called off.

    ## Rewards
    "own": the net profit of the agent's pairs. "team": that of all pairs. "regret": the team's
    step regret (see `StepRegret`), which uses the future and is for training only.

    ## Episode end
    All agents terminate in the last period, and each one's `info` has the fields of `Outcome`.

    ## Arguments
    `zones` is a number of zones that balance the riders, a list of (latitude, longitude) centres,
    or a `Zones`. `action` is "toggle" or "gate", and `look_ahead=True` adds `pair_features`. The
    rest are as in `RideMatchEnv`.
    """

    metadata = {**SimulatedEnv.metadata, "name": "ridematch_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        zones: int | ArrayLike | Zones = 4,
        *,
        reward: str = "own",
        action: str = "toggle",
        look_ahead: bool = False,
        strict: bool = False,
        render_mode: str | None = None,
        **episodes: Any,
    ) -> None:
        check_choice("reward", reward, ("own", "team", "regret"))
        check_choice("action", action, ACTION_FORMS)
        check_switch("look_ahead", look_ahead)
        check_switch("strict", strict)
        if render_mode is not None:
            check_choice("render_mode", render_mode, self.metadata["render_modes"])
        self.reward_form, self.action_form, self.look_ahead = reward, action, look_ahead
        self.strict, self.render_mode = strict, render_mode
        self.episodes = Episodes(**episodes)
        self.zones = choose_zones(zones, self.episodes)
        self.capacity = capacity = self.episodes.capacity
        self.possible_agents = [f"zone_{index}" for index in range(self.zones.count)]
        self.agents: list[str] = []
        # Equal spaces, but one for each agent, so that each can be seeded on its own.
        self.observation_spaces = {a: self._observation_space() for a in self.possible_agents}
        self.action_spaces = {a: spaces.MultiBinary(capacity.pairs) for a in self.possible_agents}
        #: `gymnasium.spaces.unflatten(env.state_layout, env.state())` names the state's parts.
        self.state_layout = spaces.Dict(
            {
                **{name: _as_floats(box) for name, box in observation_space(capacity).items()},
                "request_zone": spaces.Box(-1, self.zones.count, (capacity.requests,), np.float32),
            }
        )
        self.state_space = spaces.flatten_space(self.state_layout)
        self.np_random, _ = seeding.np_random()
        self._started: _ZonedDay | None = None
        self._renderer: Renderer | None = None

    def observation_space(self, agent: str) -> spaces.Dict:
        return self.observation_spaces[self.possible_agents[self._index(agent)]]

    def action_space(self, agent: str) -> spaces.MultiBinary:
        return self.action_spaces[self.possible_agents[self._index(agent)]]

    @property
    def simulator(self) -> Simulator:
        """The episode's simulator. It holds the future, so give a policy `view(agent)` instead."""
        return self._day.simulator

    def view(self, agent: str) -> View:
        """The agent's part of the current period, as a baseline policy sees it."""
        return self._day.shares[self._index(agent)].view

    def encode(
        self, agent: str, decision: Decision | tuple[ArrayLike, ArrayLike]
    ) -> NDArray[np.int8]:
        """The "toggle" action for a policy's decision on the current `view(agent)`."""
        if self.action_form != "toggle":
            raise RideMatchError("A gate cannot express every decision; use action='toggle'.")
        return encode_decision(self.view(agent), decision, self.capacity.pairs)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], Infos]:
        if seed is not None:
            self.np_random, _ = seeding.np_random(seed)
        instance = self.episodes.draw(self.np_random, options)
        self.capacity.check(instance)
        self._started = _ZonedDay(instance, self.zones, self.look_ahead)
        self.agents = list(self.possible_agents)
        if self.render_mode == "human":
            self.render()
        return self._observations(), {agent: {"day": instance.day.name} for agent in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        day, simulator, agents = self._day, self.simulator, self.possible_agents
        if simulator.done:
            raise ResetNeeded("The day has ended; call reset() to start the next.")
        self._check_senders(actions)
        decisions, dropped = zip(*(self._decode(a, actions[a]) for a in agents), strict=True)
        decision, lost = settle(simulator.view, day.shares, decisions)
        before = day.within_reach() if self.reward_form == "regret" else 0.0
        team, own = day.step(decision)
        if self.reward_form == "regret":
            rewards = [-regret(day.within_reach(), before)] * len(agents)
        else:
            rewards = own.tolist() if self.reward_form == "own" else [team] * len(agents)
        shared = {"profit": simulator.profit, "period_profit": team}
        if simulator.done:
            shared.update(vars(simulator.outcome()))
            shared.pop("dissolved", None)
            self.agents = []
        infos = {
            agent: {
                **shared,
                **dropped[index],
                "own_profit": float(day.own_profit[index]),
                "drivers_lost": lost[index],
            }
            for index, agent in enumerate(agents)
        }
        if self.render_mode == "human":
            self.render()
        return (
            self._observations(),
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, simulator.done),
            dict.fromkeys(agents, False),
            infos,
        )

    def state(self) -> Floats32:
        """The single-agent observation and each rider's zone, as one flat array."""
        view = self.simulator.view
        zone = np.full(self.capacity.requests, -1)
        zone[: len(view.requests)] = self._day.zone[view.requests.key]
        parts = {**observe(view, self.capacity), "request_zone": zone}
        return np.concatenate([parts[name] for name in self.state_layout], dtype=np.float32)

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("Nothing is drawn: pass render_mode to the environment.")
            return None
        self._renderer = self._renderer or Renderer(self.render_mode, self.metadata["render_fps"])
        return self._renderer.render(self.simulator)

    def close(self) -> None:
        renderer, self._renderer = self._renderer, None
        if renderer is not None:
            renderer.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_renderer": None}  # A window cannot be copied.

    @property
    def _day(self) -> _ZonedDay:
        if self._started is None:
            raise ResetNeeded("No day has started; call reset() first.")
        return self._started

    def _index(self, agent: str) -> int:
        if agent not in self.possible_agents:
            raise RideMatchError(
                f"There is no agent {agent!r}. The agents are {', '.join(self.possible_agents)}."
            )
        return self.possible_agents.index(agent)

    def _check_senders(self, actions: object) -> None:
        if not isinstance(actions, Mapping):
            raise RideMatchError(
                f"step takes a dictionary from agent to action, not {type(actions).__name__}."
            )
        for agent in actions:
            self._index(agent)
        if missing := [agent for agent in self.possible_agents if agent not in actions]:
            raise RideMatchError(
                f"The action of {', '.join(missing)} is missing. Every agent acts in every "
                "period; all zeros does nothing."
            )

    def _decode(self, agent: str, action: Any) -> tuple[Decision, dict[str, int]]:
        view = self.view(agent)
        bits = set_bits(action, self.capacity.pairs, f"The action of {agent}")
        # Settling needs feasible decisions, so strictness cannot be left to the simulator.
        decision, dropped = decode_bits(view, bits, self.action_form, strict=False)
        if self.strict and dropped["dropped"]:
            faults = [text for key, text in _FAULTS.items() if dropped[key]]
            raise InfeasibleDecisionError(
                f"The action of {agent} {' and '.join(faults)}. Correct it, or use strict=False."
            )
        return decision, dropped

    def _observation_space(self) -> spaces.Dict:
        boxes = observation_space(self.capacity).spaces
        if self.look_ahead:
            shape = (self.capacity.pairs, len(FEATURES))
            boxes["pair_features"] = spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, shape, np.float32)
        return spaces.Dict(dict(boxes))

    def _observations(self) -> dict[str, Observation]:
        observations = {}
        for index, agent in enumerate(self.possible_agents):
            view = self._day.shares[index].view
            observations[agent] = observation = observe(view, self.capacity)
            if self.look_ahead:
                features = np.zeros((self.capacity.pairs, len(FEATURES)), np.float32)
                features[: len(view.pairs)] = self._day.look_aheads[index].features(view)
                observation["pair_features"] = features
        return observations


_FAULTS = {
    "dropped_conflicts": "matches a driver or a rider who is in another pair",
    "dropped_forbidden": "unmatches, which is forbidden here",
    "dropped_padding": "sets a bit outside pair_mask",
}


def _as_floats(box: Any) -> spaces.Box:
    return spaces.Box(box.low.astype(np.float32), box.high.astype(np.float32))


class _ZonedDay:
    """One episode: the simulator, and what each zone sees of it and has earned."""

    def __init__(self, instance: Instance, zones: Zones, look_ahead: bool) -> None:
        riders = ~instance.requests.is_driver
        self.zone: Ints = np.full(len(riders), -1)  # by key
        self.zone[riders] = zones.locate(instance.requests.origin[riders])
        self.simulator = Simulator(instance)
        self.own_profit = np.zeros(zones.count)
        self._divide()
        # One for each zone, or its messages would carry news of the other zones' riders.
        self.look_aheads = [LookAhead(s.view, "look_ahead=True") for s in self.shares if look_ahead]
        self._hindsight: Hindsight | None = None

    def step(self, decision: Decision) -> tuple[float, Floats]:
        """The net profit of all zones, and of each."""
        view = self.simulator.view
        team = self.simulator.step(decision)
        match, unmatch = as_positions(view, decision)
        riders = view.requests.key[view.pairs.rider[np.concatenate([unmatch, match])]]
        own = np.zeros_like(self.own_profit)
        gains = np.concatenate([-view.pairs.cost[unmatch], view.pairs.profit[match]])
        np.add.at(own, self.zone[riders], gains)
        self.own_profit += own
        self._divide()
        return team, own

    def within_reach(self) -> float:
        """The most that the whole day can still come to, with hindsight."""
        self._hindsight = self._hindsight or Hindsight(self.simulator)
        return self.simulator.profit + self._hindsight.value()

    def _divide(self) -> None:
        view = self.simulator.view
        self.shares = divide(view, self.zone[view.requests.key], len(self.own_profit))


class _Turns(parallel_to_aec_wrapper):
    """Refuses a bad action on its own turn, not when the last agent has acted."""

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if not self.terminations[agent]:
            self.env._decode(agent, action)
            action = np.array(action)  # The caller may refill its array for the next agent.
        elif action is not None:
            raise RideMatchError(f"The day has ended, so the only action left to {agent} is None.")
        super().step(action)


def parallel_env(zones: int | ArrayLike | Zones = 4, **arguments: Any) -> ZoneEnv:
    """Zone dispatchers in PettingZoo's Parallel form. `ZoneEnv` describes the arguments."""
    return ZoneEnv(zones, **arguments)


def aec_env(zones: int | ArrayLike | Zones = 4, **arguments: Any) -> AECEnv:
    """The same in PettingZoo's AEC form. No agent sees another's action, so order gives no edge."""
    return OrderEnforcingWrapper(_Turns(ZoneEnv(zones, **arguments)))
