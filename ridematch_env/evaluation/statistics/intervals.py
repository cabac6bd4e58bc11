"""95% intervals from Student's t. A sample is one value for each day."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ..records import Run

Sample = Mapping[str, float]


@dataclass(frozen=True)
class Estimate:
    """A mean over days. With fewer than two days, `margin` and `std` are NaN."""

    mean: float
    margin: float  # half the width of the 95% interval
    std: float  # between days
    days: int

    @property
    def low(self) -> float:
        return self.mean - self.margin

    @property
    def high(self) -> float:
        return self.mean + self.margin

    def __format__(self, spec: str) -> str:
        spec = spec or ".2f"
        if self.days == 0:
            return ""
        mean = format(self.mean, spec.replace(".", "z."))  # z: no minus sign on a rounded zero
        return mean if math.isnan(self.margin) else f"{mean} ± {self.margin:{spec.lstrip('+')}}"

    def __str__(self) -> str:
        return format(self)


def by_day(runs: Iterable[Run], measure: str) -> dict[str, float]:
    """Replications share their day's requests, so they are averaged into one value."""
    values = defaultdict(list)
    for run in runs:
        values[run.instance].append(getattr(run, measure))
    return {day: math.fsum(group) / len(group) for day, group in sorted(values.items())}


def minus(first: Sample, second: Sample) -> dict[str, float]:
    """The differences on the days that both have."""
    return {day: value - second[day] for day, value in first.items() if day in second}


def estimate(sample: Sample) -> Estimate:
    values, days = np.array(list(sample.values())), len(sample)
    if days < 2:
        return Estimate(float(values[0]) if days else math.nan, math.nan, math.nan, days)
    std = float(values.std(ddof=1))
    return Estimate(float(values.mean()), _t(days - 1) * std / math.sqrt(days), std, days)


def two_sample(first: Sample, second: Sample) -> Estimate:
    """Welch's interval for the difference between the means of two separate sets of days."""
    a, b = estimate(first), estimate(second)
    days = a.days + b.days if a.days and b.days else 0
    if min(a.days, b.days) < 2:
        return Estimate(a.mean - b.mean, math.nan, math.nan, days)
    u, v = a.std**2 / a.days, b.std**2 / b.days
    freedom = (u + v) ** 2 / (u**2 / (a.days - 1) + v**2 / (b.days - 1)) if u + v else 1.0
    return Estimate(a.mean - b.mean, _t(freedom) * math.sqrt(u + v), math.nan, days)


def ratio(first: Sample, second: Sample) -> Estimate:
    """The ratio of two means on the days that both have, with the delta method's interval."""
    days = [day for day in first if day in second]
    below = math.fsum(second[day] for day in days)
    if below == 0:
        return estimate({})
    value = math.fsum(first[day] for day in days) / below
    return estimate({d: value + (first[d] - value * second[d]) * len(days) / below for d in days})


def _t(freedom: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))
