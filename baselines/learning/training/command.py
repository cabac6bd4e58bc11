"""The `ridematch-train` command."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NoReturn

import click
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ridematch_env.cli import data_options, rule_options, run
from ridematch_env.core import Day, RideMatchError, Rules

from ..gate import SHIPPED_WEIGHTS
from ..weights import Weights
from .settings import CHOICES, Settings


def _setting(name: str, text: str) -> Callable[[Any], Any]:
    default = getattr(Settings, name)
    return click.option(
        f"--{name.replace('_', '-')}",
        default=default,
        type=click.Choice(CHOICES[name]) if name in CHOICES else None,
        show_default=True,
        help=text,
    )


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the run.")
@_setting("algorithm", "SB3's PPO, or the actor-critic behind `learned`.")
@_setting("steps", "Periods to play.")
@_setting("seed", "Seeds the weights, the days and the exploration.")
@_setting("envs", "Days played side by side.")
@click.option(
    "--start-from",
    metavar="FILE",
    help="Weights to improve on: a file, or `learned`.  [default: random ones]",
)
@click.option("--jobs", default=1, show_default=True, help="Above 1, play them in subprocesses.")
@click.option("--resume", is_flag=True, help="Continue from the folder's checkpoint, if any.")
@click.option("--tensorboard", is_flag=True, help="Also log to DIR/tensorboard.")
@click.option(
    "--preset",
    type=click.Choice(["default", "small", "mixed"]),
    help="Generated days: one class, small days, or all 24 classes.  [default: default]",
)
@click.option("--varied", is_flag=True, help="Also play other prices, periods and forecasts.")
@_setting("reward", "PPO's reward: the step's regret, or its profit.")
@_setting("features", "With the forecast, or without.")
@_setting("hidden", "The width of the two hidden layers.")
@_setting("learning_rate", "At the start; it falls to zero.")
@_setting("validate_every", "Steps between validations and checkpoints.")
@_setting("validation_days", "Generated days to validate on.")
@click.option(
    "--split-at",
    metavar="DATE",
    help="With --data: validate on the days from this date on.  [default: the last fifth]",
)
@rule_options
@data_options
def command(
    out: Path,
    start_from: str | None,
    jobs: int,
    resume: bool,
    tensorboard: bool,
    preset: str | None,
    split_at: str | None,
    rules: Rules,
    days: Sequence[Day] | None,
    **fields: Any,
) -> None:
    """Train a policy that says which pairs to match now, and write it as plain weights."""
    settings = Settings(**fields)
    if days is not None and preset is not None:
        raise RideMatchError("--preset chooses generated days and --data recorded ones; give one.")
    start = None
    if start_from is not None:
        start = Weights.load(SHIPPED_WEIGHTS if start_from == "learned" else start_from)
    try:
        from .run import train
    except ImportError as error:
        raise RideMatchError(str(error)) from None

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=not console.is_terminal) as progress:
        task = progress.add_task("Training", total=settings.steps)
        shown = 0

        def report(steps: int, curve: Sequence[Any]) -> None:
            nonlocal shown
            progress.update(task, completed=min(steps, settings.steps))
            for point in curve[shown:]:
                console.print(
                    f"{point.steps:>9,} steps {point.seconds:>6.0f} s  "
                    f"validation gap {point.gap:.2f}%",
                    highlight=False,
                )
            shown = len(curve)

        try:
            trained = train(
                out, settings, start_from=start, jobs=jobs, resume=resume,
                tensorboard=tensorboard, split_at=split_at, report=report,
                data=days, preset=preset or "default", **asdict(rules),
            )  # fmt: skip
        except KeyboardInterrupt:
            console.print("Stopped. Add --resume to continue from the last checkpoint.")
            raise SystemExit(130) from None
    best = min(point.gap for point in trained.curve)
    click.echo(f"Best validation gap {best:.2f}%, where MYO has {trained.myopic_gap:.2f}%.")
    click.echo(f"Next: ridematch evaluate --policy {shlex.quote(str(trained.weights_path))}")


def main() -> NoReturn:
    run(command, "ridematch-train")
