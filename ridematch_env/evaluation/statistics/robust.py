"""The interquartile mean and the probability of improvement (Agarwal et al., 2021).

Each is turned into a plain mean of one number for each run. Its interval is then that of any mean,
and covers both days and training seeds. Their bootstrap resamples seeds, which gives intervals that
are too narrow with as few as five.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..records import Run
from .intervals import Estimate, SeededSample, by_day, estimate


def interquartile_mean(runs: Sequence[Run], measure: str) -> Estimate:
    """The mean of the middle half of the runs, with Tukey and McLaughlin's interval."""
    ordered = np.sort([getattr(run, measure) for run in runs])
    if len(ordered) == 0:
        return estimate({})
    middle = ordered[len(ordered) // 4 : len(ordered) - len(ordered) // 4]
    scale = len(ordered) / len(middle)
    winsorised = by_day(runs, lambda run: scale * np.clip(getattr(run, measure), *middle[[0, -1]]))
    return replace(estimate(winsorised), mean=float(middle.mean()))


def probability_of_improvement(runs: Sequence[Run], others: Sequence[Run]) -> Estimate:
    """The chance that one of `runs` has a lower gap than one of `others` on the same day.

    A tie counts half.
    """
    wins, losses = _share_beaten(runs, others), _share_beaten(others, runs)
    return estimate(SeededSample(wins, [*wins.tables, *losses.tables]))


def _share_beaten(runs: Sequence[Run], others: Sequence[Run]) -> SeededSample:
    rivals = defaultdict(list)
    for other in others:
        rivals[other.instance].append(other.gap)

    def share(run: Run) -> float:
        lead = np.subtract(rivals[run.instance], run.gap).round(9)
        return float(np.mean(np.sign(lead) + 1) / 2)

    return by_day([run for run in runs if run.instance in rivals], share)
