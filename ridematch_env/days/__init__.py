"""Where days come from: the generator, the benchmark suite, files and history."""

from .generator import GeneratorConfig, generate_day
from .import_result import ImportResult
from .importing import import_trips
from .loading import load_day, load_days, split_days
from .options import ImportOptions, ReadOptions
from .saving import save_day
from .suite import PAPER_CLASSES, Stream, SuiteDay, paper_suite

__all__ = [
    "PAPER_CLASSES",
    "GeneratorConfig",
    "ImportOptions",
    "ImportResult",
    "ReadOptions",
    "Stream",
    "SuiteDay",
    "generate_day",
    "import_trips",
    "load_day",
    "load_days",
    "paper_suite",
    "save_day",
    "split_days",
]
