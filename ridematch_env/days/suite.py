"""The paper's 24 classes, and the streams of seeds that keep test days apart from training."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import product

from ..core import Day, check_count
from .generator import GeneratorConfig, generate_day

PAPER_CLASSES = tuple(
    GeneratorConfig(pattern, centrality, recurrence, release)
    for pattern, centrality, recurrence, release in product(
        ("3g", "5g", "7g"), (0.25, 0.75), (0.05, 0.10), ("clustered", "uniform")
    )
)


class Stream(IntEnum):
    """The first word of a day's seed. Days from different streams never coincide."""

    SUITE = 1  # `paper_suite`, and so `ridematch evaluate`
    EPISODES = 2  # an environment's resets, and so all training
    VALIDATION = 3  # choosing checkpoints and thresholds
    SIZING = 4  # the days from which an environment sizes its padding


@dataclass(frozen=True)
class SuiteDay:
    """The recipe for one day: small enough to send to a worker."""

    config: GeneratorConfig
    seed: tuple[int, ...]
    name: str

    def generate(self) -> Day:
        return generate_day(self.config, self.seed, self.name)


def paper_suite(
    per_class: int = 10,
    seed: int = 0,
    *,
    classes: Sequence[GeneratorConfig] = PAPER_CLASSES,
    stream: Stream = Stream.SUITE,
) -> list[SuiteDay]:
    """`per_class` days of each class. The defaults are the `paper` suite; a new seed, new days.

    All classes' first days come first, so a smaller suite is a prefix of a larger one.
    """
    check_count("per_class", per_class, 1)
    check_count("seed", seed)
    prefix = "" if stream == Stream.SUITE else f"{stream.name.lower()}-"
    return [
        SuiteDay(
            config,
            (int(stream), position, index, seed),
            f"{prefix}{config.name}-s{seed}-d{index}",
        )
        for index in range(per_class)
        for position, config in enumerate(classes)
    ]
