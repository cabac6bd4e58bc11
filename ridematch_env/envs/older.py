"""A wrapper that is kept for older programs. `PriceAction` does its job better."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ..core import KEEP_BONUS_KM, Decision, View, best_decision
from .base.actions import as_finite
from .wrappers import ActionForm, Env


class ScoreAction(ActionForm):
    """One score from −1 to 1 for each pair slot; the matching of the highest total becomes active.

    Only ratios between scores matter. A pair with a negative score is left out, and so is
    unmatched if it is active. A zero keeps a pair as it is, unless a rival needs one of its ends.
    """

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.action_space = spaces.Box(-1, 1, (self._slots,), np.float32)

    def _decide(self, view: View, action: Any) -> Decision:
        score = as_finite(action, self._slots)[: len(view.pairs)]
        scale = np.abs(score).max(initial=0) or 1.0
        return best_decision(
            view, score / scale + KEEP_BONUS_KM * (view.pairs.active & (score >= 0))
        )
