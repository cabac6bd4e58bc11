"""Compare a policy of your own with MYO on the same days, and write a report.

From this folder, the command line does the same:

    ridematch evaluate --per-class 1 --policy myo-matching --policy compare_policies:Patient
"""

import os
import tempfile

from ridematch_env import Decision, View
from ridematch_env.core import gated_decision
from ridematch_env.days import paper_suite
from ridematch_env.evaluation import evaluate, write_report


class Patient:
    """MYO, but a new pair must be due to leave within six periods."""

    def decide(self, view: View) -> Decision:
        return gated_decision(view, view.pairs.last_period - view.period <= 6)


if __name__ == "__main__":
    days = paper_suite(per_class=1)
    if os.environ.get("RIDEMATCH_QUICK"):
        days = days[:3]

    results = evaluate(["stat", "myo-matching", Patient], days)
    print(results)

    change = results.difference("Patient", "myo-matching")
    print(f"\nPatient's gap less MYO's: {change:+.2f} points on {change.days} days")
    print("Report:", write_report(results, tempfile.mkdtemp(prefix="ridematch-report-")))
