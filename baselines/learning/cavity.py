"""The cavity rule: ours, not the paper's, and free of training."""

from ridematch_env.core import FEATURES, Decision, LookAhead, View, gated_decision

_MARGIN = FEATURES.index("margin")


class Cavity:
    """Matches a pair early only if neither end can expect much more from waiting.

    A pair is allowed in its last period, or when its margin (its weight less both ends' messages,
    as a share of its savings) is above `threshold`. MYO's matching picks among the allowed pairs
    and the active ones.

    It is for long notice only, as on generated days. It chooses times and not partners, and so
    loses to MYO on real days; use `learned` there.
    """

    def __init__(self, threshold: float = -0.05) -> None:
        self.threshold = threshold
        self._look_ahead: LookAhead | None = None

    def decide(self, view: View) -> Decision:
        if self._look_ahead is None:
            self._look_ahead = LookAhead(view, "cavity")
        margin = self._look_ahead.features(view)[:, _MARGIN]
        last_chance = view.pairs.last_period == view.period
        return gated_decision(view, (margin > self.threshold) | last_chance)
