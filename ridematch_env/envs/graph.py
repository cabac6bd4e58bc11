"""The environment as a graph of any size."""

from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium import spaces

from ..core import (
    FEATURE_LIMIT,
    FEATURES,
    Decision,
    RideMatchError,
    Simulator,
    check_choice,
    check_switch,
)
from ..core.instance import MAX_PERIODS
from .base.actions import ACTION_FORMS, decode_bits, set_bits
from .base.day_features import DayFeatures
from .base.future_partners import FUTURE_FIELDS
from .base.observation import PAIR_FIELDS, REQUEST_FIELDS, RISK_FIELD, field_tables
from .base.raw import RawEnv
from .episodes.arguments import accepts_config
from .episodes.observed import ATTRIBUTE_BOUNDS, attribute_rows, request_fields


class AttributeGraph(spaces.GraphInstance):
    """A graph whose nodes show attributes. It names those columns, as `unpad` cannot guess them."""

    attribute_fields: tuple[str, ...] = ()


class GraphEnv(RawEnv[spaces.GraphInstance]):
    """`RideMatchEnv` with no padding and no cap, for graph neural networks.

    ## Observations
    A `Graph`. The nodes are the open requests and the edges the open pairs, linked as (driver,
    rider). `node_fields` and `edge_fields` name the columns. Without requests or pairs, the arrays
    have no rows. `forecast=True` appends `future_partners` columns to each node for each of the
    `FUTURE_FIELDS`.

    ## Actions
    One bit for each edge, in the same order. A `Sequence` space cannot know the length, so missing
    bits count as zeros and extra ones as padding; `strict=True` refuses both.

    ## Rewards and episode end
    As in `RideMatchEnv`. `StepRegret` wraps this environment too.

    ## Arguments
    `action` is "toggle" (the bits of `RideMatchEnv`) or "gate" (those of `GateAction`).
    `look_ahead=True` appends `FEATURES` to each edge. The rest are as in `RideMatchEnv`.

    Examples:
        >>> env = GraphEnv(preset="small", action="gate")
        >>> graph, info = env.reset(seed=0)
        >>> graph, reward, terminated, truncated, info = env.step([1] * len(graph.edges))  # MYO
    """

    @accepts_config
    def __init__(
        self,
        *,
        action: str = "toggle",
        look_ahead: bool = False,
        strict: bool = False,
        render_mode: str | None = None,
        **episodes: Any,
    ) -> None:
        check_choice("action", action, ACTION_FORMS)
        check_switch("look_ahead", look_ahead)
        for name in ("max_requests", "max_pairs"):
            if episodes.get(name) is not None:
                raise RideMatchError(f"A graph has no padding to size; leave {name} out.")
        super().__init__(strict=strict, render_mode=render_mode, **episodes)
        self.action_form, self.look_ahead = action, look_ahead
        self._features = DayFeatures(self, "look_ahead=True")
        # The first field of each table is the padding mask.
        nodes = dict([*list(REQUEST_FIELDS.items())[1:], ("period", (0, MAX_PERIODS))])
        if self.episodes.cancels:
            nodes[RISK_FIELD] = (0, 1)
        nodes |= dict.fromkeys(request_fields(self.episodes.observed), ATTRIBUTE_BOUNDS)
        if self.forecast:
            for name, bounds in FUTURE_FIELDS.items():
                nodes |= {f"{name}_{rank}": bounds for rank in range(self.future_partners)}
        edges = dict(list(PAIR_FIELDS.items())[1:])
        if look_ahead:
            edges |= dict.fromkeys(FEATURES, (-FEATURE_LIMIT, FEATURE_LIMIT))
        self.node_fields, self.edge_fields = tuple(nodes), tuple(edges)
        self.observation_space = spaces.Graph(_box(nodes), _box(edges))
        self.action_space = spaces.Sequence(spaces.Discrete(2), stack=True)

    def _observe(self, simulator: Simulator) -> spaces.GraphInstance:
        view = simulator.view
        requests, pairs = field_tables(view)
        nodes = [requests[1:].T, np.full((len(view.requests), 1), view.period)]
        if self.episodes.cancels:
            nodes.append(view.requests.risk[:, None])
        nodes.append(attribute_rows(view.requests, self.episodes.observed).T)
        if self._future:
            nodes.extend(self._future.table(view, len(view.requests)))
        edges = [pairs[1:].T]
        if self.look_ahead:
            edges.append(self._features.current())
        graph = spaces.GraphInstance(
            np.ascontiguousarray(np.hstack(nodes), np.float32),
            np.ascontiguousarray(np.hstack(edges), np.float32),
            np.column_stack([view.pairs.driver, view.pairs.rider]),
        )
        if self.episodes.observed:
            graph = AttributeGraph(*graph)
            graph.attribute_fields = tuple(request_fields(self.episodes.observed))
        return graph

    def _slots(self, simulator: Simulator) -> tuple[int, int]:
        return len(simulator.view.requests), len(simulator.view.pairs)

    def _decode(self, simulator: Simulator, action: Any) -> tuple[Decision, dict[str, int]]:
        view = simulator.view
        size = len(view.pairs)
        if not self.strict:
            with suppress(TypeError):  # `set_bits` explains what is wrong with it.
                size = len(action)
        bits = set_bits(action, size)
        return decode_bits(view, bits, self.action_form, self.strict)


def _box(bounds: dict[str, Any]) -> spaces.Box:
    low, high = np.array(list(bounds.values()), np.float32).T
    return spaces.Box(low, high, dtype=np.float32)
