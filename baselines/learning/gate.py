"""The policy that trained weights define. It needs only NumPy."""

from pathlib import Path

from ridematch_env.core import Decision, LookAhead, View, gated_decision

from .weights import Weights

SHIPPED_WEIGHTS = Path(__file__).with_name("learned.npz")


class Learned:
    """A network says which pairs may be matched now, and MYO's matching picks among them.

    Without `weights` it uses the ones shipped with the package.
    """

    def __init__(self, weights: Weights | str | Path = SHIPPED_WEIGHTS) -> None:
        self.weights = weights if isinstance(weights, Weights) else Weights.load(weights)
        self._look_ahead: LookAhead | None = None

    def decide(self, view: View) -> Decision:
        if self._look_ahead is None:
            self._look_ahead = LookAhead(view, "A learned policy")
        return gated_decision(view, self.weights.logits(self._look_ahead.features(view)) > 0)
