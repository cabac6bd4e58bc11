"""The Gymnasium ids. An id's version rises whenever its behaviour changes."""

from typing import Any

import gymnasium

# Each id's class and arguments.
_IDS: dict[str, tuple[str, dict[str, Any]]] = {
    "RideMatch-v0": ("single:RideMatchEnv", {}),
    "RideMatchSmall-v0": ("single:RideMatchEnv", {"preset": "small"}),
    "RideMatchMixed-v0": ("single:RideMatchEnv", {"preset": "mixed"}),
    "RideMatchTurns-v0": ("turns:TurnsEnv", {}),
    "RideMatchCompact-v0": ("compact:CompactEnv", {}),
    "RideMatchGate-v0": ("gate:GateEnv", {}),
    "RideMatchPrices-v0": ("prices:PricesEnv", {}),
}


def register_environments() -> None:
    for name, (entry_point, kwargs) in _IDS.items():
        if name not in gymnasium.registry:
            gymnasium.register(name, f"ridematch_env.envs.{entry_point}", kwargs=kwargs)
