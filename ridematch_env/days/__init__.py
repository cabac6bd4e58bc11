"""Where days come from: the generator, the benchmark suite, files and history."""

from .generator import GeneratorConfig, generate_day
from .suite import PAPER_CLASSES, Stream, SuiteDay, paper_suite

__all__ = [
    "PAPER_CLASSES",
    "GeneratorConfig",
    "Stream",
    "SuiteDay",
    "generate_day",
    "paper_suite",
]
