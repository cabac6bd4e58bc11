"""The Gymnasium ids. An id's version rises whenever its behaviour changes."""

from typing import Any

import gymnasium

_VARIANTS: dict[str, dict[str, Any]] = {
    "RideMatch-v0": {},
    "RideMatchSmall-v0": {"preset": "small"},
    "RideMatchMixed-v0": {"preset": "mixed"},
}


def register_environments() -> None:
    for name, kwargs in _VARIANTS.items():
        if name not in gymnasium.registry:
            gymnasium.register(name, "ridematch_env.envs.single:RideMatchEnv", kwargs=kwargs)
