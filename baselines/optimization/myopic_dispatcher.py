"""MYO for zone dispatchers: each makes the best decision for its own riders and this period."""

import numpy as np
from numpy.typing import NDArray

from ridematch_env.core import best_decision, myopic_weights
from ridematch_env.envs import ZoneEnv


def myopic_action(env: ZoneEnv, agent: str) -> NDArray[np.int8]:
    """One agent's action, in either action form, from its own view alone.

    `env` may be wrapped, or in the AEC form. With one zone, this is MYO.
    """
    env = env.unwrapped
    view = env.view(agent)
    if env.action_form == "gate":
        return (np.arange(env.capacity.pairs) < len(view.pairs)).astype(np.int8)
    return env.encode(agent, best_decision(view, myopic_weights(view)))
