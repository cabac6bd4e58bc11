"""Training days under other prices, periods and forecasts, so that weights carry over."""

from dataclasses import replace

import numpy as np

from ridematch_env.core import HistoryForecast, Instance, Rules
from ridematch_env.days import GeneratorConfig, Stream, generate_day
from ridematch_env.envs import Episodes


def varied_instance(episodes: Episodes, rng: np.random.Generator) -> Instance:
    """One of the usual days nearly half of the time, and otherwise something further afield."""
    rules = episodes.rules
    if rng.random() < 0.25:
        rules = replace(rules, lambda_p=rng.uniform(0, 12), lambda_c=rng.uniform(0, 12))
    if rng.random() < 0.2:
        rules = replace(rules, unmatch=not rules.unmatch)
    if episodes.classes and rng.random() < 0.25:
        return _other_city(episodes.classes[rng.integers(len(episodes.classes))], rules, rng)
    return Instance(episodes.draw(rng).day, rules)


def _other_city(config: GeneratorConfig, rules: Rules, rng: np.random.Generator) -> Instance:
    """Short notice, any balance of roles, and a few unrelated days as the only forecast."""
    period_minutes = float(rng.choice([5, 10, 20]))
    config = replace(
        config,
        release="uniform",
        slot_minutes=period_minutes,
        max_lead_periods=int(rng.integers(2, 16)),
        slack_minutes=rng.uniform(15, 40),
        driver_share=rng.uniform(0.4, 0.8),
    )
    today, *past = (
        generate_day(config, (Stream.EPISODES, int(rng.integers(2**63))))
        for _ in range(1 + rng.choice([1, 1, 2, 4]))
    )
    day = replace(today, forecast=HistoryForecast([other.requests for other in past]))
    return Instance(day, replace(rules, period_minutes=period_minutes))
