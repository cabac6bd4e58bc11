"""The environment that asks about one pair a step."""

from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...core import (
    NEVER,
    Decision,
    Floats32,
    IndependentForecast,
    LookAhead,
    PriceLookAhead,
    RideMatchError,
    Simulator,
    View,
    check_number,
    check_switch,
)
from ...core.instance import regret
from ..base.actions import active_after
from ..base.env import DayEnv
from ..base.infos import Info, first_info, step_info
from ..episodes.arguments import accepts_config
from ..episodes.observed import end_fields, end_means, flat_space
from .hindsight import TurnHindsight
from .partners import PARTNER_FIELDS, PartnerQuestions
from .questions import TURN_FIELDS, TURN_LIMIT, Questions, find_candidates
from .rides import RIDE_FIELDS, RideQuestions, RideTurnHindsight, single_riders

_LONGEST_WAIT_MINUTES = 1e300  # Any wait that is longer than a day means the same.


class TurnsEnv(DayEnv[Floats32]):
    """`RideMatchTurns-v0`: each pair that MYO would newly match is offered in turn.

    ## Observations
    A small `Box` that describes the candidate pair, with the entries that `TURN_FIELDS` names.
    It is the same for any city, with or without a forecast or cancellations.

    ## Actions
    `Discrete(2)`: 0 waits, and 1 matches, which unmatches any active pair in the way. Always
    answering 1 is MYO. A period is played once its last candidate is answered.

    A pair that waits is offered again after `wait_minutes`, or in its last period if that comes
    first; 0 offers it in every period. Hindsight makes a short wait look almost free, as it gets
    every later answer right, so policies that learn on short waits put matches off for too long.

    With `partners=True` the agent also chooses with whom, and sees `PARTNER_FIELDS`. A period
    first offers the rival pairs that are in their last period, active or not: 1 makes the pair
    final, and 0 gives it up for the next best. Then it offers the planned pairs that can wait.
    `any_decision=True` does the same with every open pair, in every period. That takes many more
    steps, but the answers can then repeat any policy's decisions.

    With `seats=2` or 3 the candidates are rides, and the agent sees `RIDE_FIELDS`.

    ## Rewards
    Minus the answer's regret, which is the profit that it put out of reach even with
    hindsight. The step that ends a period also carries what is lost on pairs that were never
    offered, `info["unasked_regret"]`, so the rewards sum to minus the day's regret. With
    `reward="profit"`, each answer earns its net profit.

    ## Episode end
    The day's last answer sets `terminated`. A day without a candidate has one step, which shows
    zeros and ignores the answer.

    ## Arguments
    `wait_minutes`, `partners`, `any_decision` and those that every id takes, with `reward="regret"`
    and `numeric_info=True` as defaults. There is no padding and no infeasible action, so
    `max_requests`, `max_pairs` and `strict` have no effect.

    Examples:
        >>> env = TurnsEnv(preset="small")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(1)  # 1 matches.
    """

    TAKES_RIDES = True

    @accepts_config
    def __init__(
        self,
        *,
        wait_minutes: float = 100.0,
        partners: bool = False,
        any_decision: bool = False,
        reward: str = "regret",
        numeric_info: bool = True,
        **arguments: Any,
    ) -> None:
        check_number("wait_minutes", wait_minutes, high=_LONGEST_WAIT_MINUTES)
        check_switch("partners", partners)
        check_switch("any_decision", any_decision)
        super().__init__(reward=reward, numeric_info=numeric_info, **arguments)
        self.partners, self.any_decision = partners or any_decision, any_decision
        self._rides = self.episodes.rules.seats > 1
        if self.partners:
            option = "any_decision" if any_decision else "partners"
            self.episodes.rules.require_one_seat(f"{option}=True")
        periods = 1 if any_decision else wait_minutes / self.episodes.rules.period_minutes
        self._wait_periods = max(1, round(min(periods, NEVER)))
        #: The names of an observation's entries.
        self.fields: tuple[str, ...] = PARTNER_FIELDS if self.partners else TURN_FIELDS
        if self._rides:
            self.fields = RIDE_FIELDS
        self.observation_space = flat_space(TURN_LIMIT, len(self.fields), self.episodes.observed)
        self.fields += end_fields(self.episodes.observed)
        self.action_space = spaces.Discrete(2)
        self._questions: Questions | PartnerQuestions | None = None

    @property
    def candidate(self) -> int | None:
        """The position in `view.pairs` of the pair on offer, if there is one."""
        return None if self._questions is None else self._questions.candidate

    def encode(self, decision: Decision | tuple[ArrayLike, ArrayLike]) -> int:
        """1 if a policy's decision on the current `view` matches or keeps the pair on offer."""
        active = active_after(self.view, decision)
        return int(self.candidate is not None and active[self.candidate])

    def _begin(self, simulator: Simulator) -> tuple[Floats32, Info]:
        view = single_riders(simulator.view) if self._rides else simulator.view
        if view.forecast is None:  # Nothing is expected, so the features weigh the open pairs.
            nobody = simulator.instance.day.requests[:0]
            view = replace(view, forecast=IndependentForecast(nobody, np.zeros(0)))
        self._look_ahead = PriceLookAhead() if self.partners else LookAhead(view)
        self._due = np.zeros(len(simulator.instance.pairs), np.int64)  # when a pair's wait ends
        regrets = self.reward_form == "regret" and simulator.knows_future
        hindsight = RideTurnHindsight if self._rides else TurnHindsight
        self._hindsight = hindsight(simulator, self._due) if regrets else None
        self._reach = simulator.instance.oracle if self._hindsight else 0.0
        self._unasked = self._find_questions(simulator)
        own = {"unasked_regret": 0.0}
        return self._observation(), first_info(simulator, self.numeric_info, own)

    def _advance(self, simulator: Simulator, action: Any) -> tuple[Floats32, float, Info]:
        match, questions = _as_answer(action), self._questions
        before = earned = lost = 0.0
        unasked, self._unasked = self._unasked, 0.0
        if questions is not None:
            pairs, slot, before = simulator.view.pairs, questions.candidate, questions.profit
            key = pairs.key.item(slot)
            if not match:
                last = max(pairs.last_period.item(slot), simulator.period + 1)
                self._due[key] = min(simulator.period + self._wait_periods, last)
            questions.answer(match)
            earned = questions.profit
            if self._hindsight:
                lost = self._lose(simulator.profit + earned + self._hindsight.answer(key, match))
            if questions.answered:
                start = simulator.profit
                simulator.step(questions.decision())
                unasked += self._find_questions(simulator)
                earned = simulator.profit - start
        own = {"period_profit": earned - before, "unasked_regret": unasked}
        if self._questions is questions is not None:
            own["profit"] = simulator.profit + earned
        reward = 0.0 - lost - unasked if self._hindsight else earned - before
        return self._observation(), reward, step_info(simulator, self.numeric_info, own)

    def _find_questions(self, simulator: Simulator) -> float:
        """Play on to a period with a candidate, and return the regret that comes of that."""
        while not simulator.done:
            self._questions = self._ask(simulator.view)
            if self._questions is not None:
                value = self._hindsight.ask(self._questions.keys) if self._hindsight else 0.0
                return self._lose(simulator.profit + value)
            simulator.step(Decision())
        self._questions = None
        return self._lose(simulator.profit)

    def _ask(self, view: View) -> Questions | PartnerQuestions | None:
        """The period's questions, if it has any."""
        pairs_alone = single_riders(view) if self._rides else view
        features = self._look_ahead.features(pairs_alone)
        if len(view.pairs) and view.pairs.key.item(-1) >= len(self._due):  # only on a live day
            self._due = np.pad(self._due, (0, view.pairs.key.item(-1) + 1))
        questions: Questions | PartnerQuestions
        if self._rides:
            questions = RideQuestions(view, pairs_alone.pairs, features, self._due)
        elif self.partners:
            questions = PartnerQuestions(view, features, self._due, self.any_decision)
        else:
            candidates = find_candidates(view, features, self._due)
            return Questions(view, candidates, features) if len(candidates) else None
        return None if questions.answered else questions

    def _lose(self, reach: float) -> float:
        """How far the most that the day can come to has fallen. Rounding errors wait their turn."""
        lost = regret(reach, self._reach) if self._hindsight else 0.0
        self._reach -= lost
        return lost

    def _observation(self) -> Floats32:
        if self._questions is None:
            return np.zeros(len(self.fields), np.float32)
        observation = self._questions.observation()
        if names := self.episodes.observed:
            return np.append(observation, end_means(self.view, np.array([self.candidate]), names))
        return observation


def _as_answer(action: Any) -> bool:
    """Libraries send Python's and NumPy's numbers, and arrays or tensors of one."""
    try:
        number = action if type(action) is int else np.asarray(action).item()
    except (TypeError, ValueError):
        number = None
    if number not in (0, 1):
        raise RideMatchError(f"The action must be 0 (wait) or 1 (match), not {action!r:.80}.")
    return bool(number)
