"""Policy iteration for prices and gates: play some days, fit their examples, and again."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from .day_workers import DayWorkers, Draw
from .network import export, pair_network
from .price_examples import Examples, collect_examples
from .ride_examples import collect_ride_examples
from .settings import Settings

_BUFFER_DAYS, _REPLAYS = 400, 4  # Each new day is fitted together with so many earlier ones.
_BATCH = 384  # comparisons
_PRICE_EMPHASIS = 20.0


class PriceLearner:
    """Each update plays `settings.envs` days, seeded by the step count and not by the worker."""

    def __init__(self, settings: Settings, draw: Draw, jobs: int) -> None:
        self.steps = 0
        self._settings, self._features = settings, settings.feature_names
        self.module = self.actor = pair_network(len(self._features), (settings.hidden,) * 2, 2)
        self.optimizer = torch.optim.AdamW(
            self.actor.parameters(), settings.learning_rate, weight_decay=0.05, fused=True
        )
        collect = collect_ride_examples if settings.algorithm == "rides" else collect_examples
        self._workers = DayWorkers(draw, collect, jobs)

    def train_until(self, steps: int, report: Callable[[int], None]) -> None:
        buffer: deque[Examples] = deque(maxlen=_BUFFER_DAYS)  # No checkpoint has to hold these.
        while self.steps < steps:
            self.optimizer.param_groups[0]["lr"] = self._settings.rate_at(self.steps)
            weights = export(self.actor, self._features)
            new = self._workers.collect(weights, self._settings, self.steps)
            buffer.extend(new)
            earlier = torch.randint(len(buffer), (_REPLAYS * len(new),)).tolist()
            for loss in self._losses([*new, *(buffer[day] for day in earlier)]):
                self.optimizer.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(self.actor.parameters(), 3.0)
                self.optimizer.step()
            self.steps += sum(day.steps for day in new)
            report(self.steps)

    def close(self) -> None:
        self._workers.close()

    def _losses(self, days: Sequence[Examples]) -> Iterator[Tensor]:
        """One pass in random batches.

        Prices are fitted by least squares. A gate's logistic loss weighs each timing by what is at
        stake, so that its logit is positive just where matching at once gains on average.
        """

        def joined(field: str) -> Tensor:
            return torch.from_numpy(np.concatenate([getattr(day, field) for day in days]))

        rows, factor = joined("price_features"), joined("price_factor")
        size, target = joined("price_rows"), joined("price_target")
        gate_rows, gain = joined("gate_features"), joined("gate_gain")
        start, count = size.cumsum(0) - size, len(target) // _BATCH + 1
        batches = (torch.randperm(len(part)).tensor_split(count) for part in (target, gain))
        for chosen, timings in zip(*batches, strict=True):
            sizes = size[chosen]
            owner = torch.repeat_interleave(sizes)
            row = torch.arange(len(owner)) + (start[chosen] + sizes - sizes.cumsum(0))[owner]
            price, logit = self.actor(torch.cat([rows[row], gate_rows[timings]])).T
            error = (-target[chosen]).index_add(0, owner, price[: len(row)] * factor[row])
            stake = gain[timings]
            miss = torch.nn.functional.softplus(-stake.sign() * logit[len(row) :])
            price_loss = error.square().sum() / max(len(chosen), 1)
            yield _PRICE_EMPHASIS * price_loss + (stake.abs() * miss).sum() / max(len(timings), 1)
