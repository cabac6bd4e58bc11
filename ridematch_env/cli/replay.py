"""`ridematch replay`."""

from collections.abc import Sequence
from pathlib import Path

import click
from rich.console import Console

from ..core import Day, Instance, RideMatchError, Rules
from ..days import PAPER_CLASSES, GeneratorConfig, paper_suite
from ..evaluation import make_policy
from ..rendering.gif import MAX_FRAMES, replay
from ..rendering.scene import printable
from .data_options import data_options
from .rule_options import rule_options
from .running import solver_options

_DEFAULT_CLASS = GeneratorConfig().name


@click.command()
@click.option(
    "--policy",
    "names",
    metavar="NAME",
    multiple=True,
    default=["myo-matching"],
    show_default=True,
    help="Any policy of `ridematch evaluate`. Give two to see them side by side.",
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="replay.gif",
    show_default=True,
    help="The GIF to write.",
)
@click.option("--overwrite", is_flag=True, help="Replace the GIF if it exists.")
@click.option(
    "--class",
    "class_name",
    metavar="NAME",
    help=f"Play the suite's first day of this class.  [default: {_DEFAULT_CLASS}]",
)
@click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    help="For the generated day and the policies' own draws.",
)
@data_options
@click.option("--day", "day_name", metavar="NAME", help="Which day, if --data holds several.")
@rule_options
@solver_options
@click.option("--start-minute", default=0.0, show_default=True, help="The first minute to show.")
@click.option("--end-minute", type=float, help="The last minute to show.  [default: the day's]")
@click.option(
    "--every",
    type=int,
    metavar="N",
    help=f"Show every Nth period.  [default: the least that gives at most {MAX_FRAMES} frames]",
)
@click.option("--fps", default=4.0, show_default=True, help="Frames a second.")
def command(
    *,
    names: Sequence[str],
    out: Path,
    overwrite: bool,
    class_name: str | None,
    seed: int,
    days: Sequence[Day] | None,
    day_name: str | None,
    rules: Rules,
    solver: str,
    time_limit: float | None,
    start_minute: float,
    end_minute: float | None,
    every: int | None,
    fps: float,
) -> None:
    """Write a day as a GIF, with one policy or two side by side."""
    if len(names) > 2 or len(set(names)) < len(names):
        raise click.UsageError("Give --policy once, or twice with two different policies.")
    if days is None and day_name is not None:
        raise click.UsageError("--day chooses among the days of --data; add --data.")
    if days is not None and class_name is not None:
        raise click.UsageError("--class chooses a generated day, so it cannot go with --data.")
    day = _generated(class_name, seed) if days is None else _recorded(days, day_name)
    instance = Instance(day, rules)
    policies = {
        name: make_policy(name, instance, seed=seed, solver=solver, time_limit=time_limit)
        for name in names
    }
    with Console(stderr=True).status("Playing and drawing"):
        outcomes = replay(
            instance,
            policies,
            out,
            fps=fps,
            start_minute=start_minute,
            end_minute=end_minute,
            every=every,
            overwrite=overwrite,
        )
    for name, outcome in outcomes.items():
        click.echo(
            f"{printable(name)}: profit {outcome.profit:,.1f} km, gap {outcome.gap:.2f}%, "
            f"{outcome.matches:,} matches, {outcome.unmatches:,} unmatches"
        )
    click.echo(f"Wrote {printable(day.name)} to {out}.")


def _generated(class_name: str | None, seed: int) -> Day:
    for day in paper_suite(1, seed):
        if day.config.name == (class_name or _DEFAULT_CLASS):
            return day.generate()
    known = ", ".join(config.name for config in PAPER_CLASSES)
    raise RideMatchError(f"The suite has no class {class_name!r}. It has {known}.")


def _recorded(days: Sequence[Day], name: str | None) -> Day:
    if name is None and len(days) == 1:
        return days[0]
    names = []
    for day in days:
        if day.name == name:
            return day
        names.append(printable(day.name))
    listed = ", ".join(names if len(names) <= 6 else [*names[:3], "...", *names[-2:]])
    cause = f"holds {len(names)} days" if name is None else f"has no day {name!r}"
    raise RideMatchError(f"--data {cause}. Choose one with --day: {listed}.")
