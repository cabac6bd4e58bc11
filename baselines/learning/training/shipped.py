"""The recipe of `learned`, which `make weights` runs. It plays no test day."""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from ridematch_env.cli import run
from ridematch_env.core import Instance, Rules
from ridematch_env.days import Stream, load_suite
from ridematch_env.envs import Episodes

from .command import train_with_progress
from .settings import Settings
from .variety import any_instance

SETTINGS = Settings(
    "prices",
    800_000,
    envs=16,
    hidden=128,
    learning_rate=2e-3,
    varied=True,
    validate_every=200_000,
)
_GENERATED_VALIDATION_DAYS = 64


@click.command()
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the run.")
@click.option("--suite-files", metavar="DIR", help="The cities' source files, to work offline.")
@click.option("--jobs", default=2, show_default=True, help="Subprocesses that play the days.")
def command(out: Path, suite_files: str | None, jobs: int) -> None:
    """Train on generated days of many kinds and on the real suites' training days. It resumes."""
    suites = [load_suite(name, suite_files) for name in ("nyc", "melbourne")]
    generated, rng = Episodes(preset="mixed"), np.random.default_rng(Stream.VALIDATION)
    validation = [any_instance(generated, rng) for _ in range(_GENERATED_VALIDATION_DAYS)]
    for suite in suites:
        for day in (*suite.validation, *(replace(day, forecast=None) for day in suite.validation)):
            validation.append(Instance(day, Rules(suite.period_minutes)))
    training = [day for suite in suites for day in suite.training]
    train_with_progress(
        out, SETTINGS, jobs=jobs, resume=True, data=training, validate_on=validation
    )


if __name__ == "__main__":
    run(command, "make weights")
