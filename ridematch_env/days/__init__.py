"""Where days come from: the generator, the benchmark suite, files and history."""

from .generator import GeneratorConfig, generate_day
from .loading import load_day, load_days, split_days
from .options import ImportOptions, ReadOptions
from .saving import save_day
from .suite import PAPER_CLASSES, Stream, SuiteDay, paper_suite

__all__ = [
    "PAPER_CLASSES",
    "GeneratorConfig",
    "ImportOptions",
    "ReadOptions",
    "Stream",
    "SuiteDay",
    "generate_day",
    "load_day",
    "load_days",
    "paper_suite",
    "save_day",
    "split_days",
]
