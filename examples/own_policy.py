"""A policy is a class with one method.

From this folder, the command line runs it too:

    ridematch evaluate --per-class 1 --policy own_policy:Patient --policy myo-matching
"""

import os

from ridematch_env.core import Decision, View, gated_decision
from ridematch_env.days import paper_suite
from ridematch_env.evaluation import evaluate


class Patient:
    """Matches a pair only in the last two hours before it departs."""

    def decide(self, view: View) -> Decision:
        minutes_left = (view.pairs.last_period - view.period) * view.rules.period_minutes
        return gated_decision(view, minutes_left <= 120)


if __name__ == "__main__":
    days = paper_suite(1)[: 3 if os.environ.get("RIDEMATCH_QUICK") else 24]
    results = evaluate([Patient, "myo-matching"], days)
    print(results)
