"""`ridematch reproduce`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..evaluation import Settings
from ..evaluation.playing.schedule import Schedule
from ..evaluation.statistics.tables import Table
from ..paper.experiments import (
    BASELINES,
    PARTS,
    SCENARIOS,
    SIZES,
    Design,
    estimate_seconds,
    schedule_design,
)
from ..paper.findings import findings
from ..paper.page import verdict_table, write_paper_page
from ..paper.runs import PaperRuns
from .option_groups import TopicCommand, topic
from .running import (
    class_option,
    local_jobs,
    print_tables,
    report_failures,
    run_with_progress,
    stdout_to_stderr,
    typed,
    worker_options,
)


class _Commas(click.ParamType):  # Click 8.2 takes no type argument.
    name = "list"

    def __init__(self, item: "click.ParamType[Any]") -> None:
        self._item = item

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[Any, ...]:
        return tuple(self._item.convert(word.strip(), param, ctx) for word in value.split(","))


@click.command(cls=TopicCommand)
@topic("Experiments")
@click.option(
    "--size",
    type=click.Choice(list(SIZES)),
    default="quick",
    show_default=True,
    help="full is the paper's design. The next seven options change a size.",
)
@click.option("--part", "parts", type=click.Choice(PARTS), multiple=True, help="Only these parts.")
@click.option("--policy", "policies", metavar="NAME", multiple=True, help="Only these policies.")
@class_option
@click.option("--per-class", type=click.IntRange(min=1), help="Days a class.  [quick: 1; full: 10]")
@click.option(
    "--scenarios",
    type=_Commas(click.Choice(SCENARIOS)),
    help="Of EVP and SAA, outside the sweeps.  [quick: 5; full: 5,10,20,40]",
)
@click.option(
    "--replications", type=click.IntRange(min=1), help="Of EVP and SAA.  [quick: 1; full: 5]"
)
@click.option(
    "--lambdas",
    type=_Commas(click.FloatRange(min=0)),
    help="The values of both sweeps.  [quick: 0,10; full: 0,1,...,10]",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="A new seed gives new days.")
@worker_options
@topic("Output")
@click.option(
    "--store",
    type=click.Path(file_okay=False, path_type=Path),
    default=Path("runs", "paper"),
    show_default=True,
    help="Runs are saved here, and those that are here are skipped.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the pages.  [default: STORE/report]",
)
@click.option("--estimate-only", is_flag=True, help="Print the time estimate and stop.")
@click.option("--render-only", is_flag=True, help="Run nothing; write the pages from the store.")
def command(
    *,
    size: str,
    seed: int,
    solver: str,
    time_limit: float | None,
    jobs: int,
    cluster: str | None,
    in_process: bool,
    store: Path,
    out: Path | None,
    estimate_only: bool,
    render_only: bool,
    **changes: Any,
) -> None:
    """Run the paper's experiments, and set the results beside the published ones.

    The pages show everything in the store, so several calls can build up one design.
    """
    code = 0
    if render_only:
        names = {parameter.name for parameter in command.params} - {"store", "out", "render_only"}
        if given := typed(*map(str, names)):
            raise click.UsageError(f"--render-only runs nothing, so it cannot go with {given[0]}.")
    else:
        processes = local_jobs(jobs, cluster, in_process)
        if estimate_only and out is not None:
            raise click.UsageError("--estimate-only writes nothing, so it cannot go with --out.")
        design = replace(SIZES[size], **{name: value for name, value in changes.items() if value})
        _refuse_idle_options(design)
        settings = Settings(seed=seed, solver=solver, time_limit=time_limit)
        schedule = schedule_design(design, store, settings)
        _print_estimate(schedule, jobs)
        if estimate_only:
            return
        with stdout_to_stderr():
            code = run_with_progress(schedule, processes, cluster, store)
        failures = schedule.results().failures
        report_failures(failures)
        if code or not schedule.results().runs:
            sys.exit(code or 1)
        code = int(bool(failures))
    runs = PaperRuns.load(store)
    page = write_paper_page(runs, out or store / "report")
    print_tables([verdict_table(findings(runs))])
    click.echo(page)
    sys.exit(code)


def _refuse_idle_options(design: Design) -> None:
    batches = list(design.batches())
    used = {
        "lambdas": any(part == "sweeps" for part, _, _ in batches),
        "scenarios": any(part not in ("baselines", "sweeps") for part, _, _ in batches),
        "replications": any(policy not in BASELINES for _, _, policy in batches),
    }
    if batches and (idle := typed(*(name for name in used if not used[name]))):
        raise click.UsageError(f"{idle[0]} has no effect on the chosen parts and policies.")


def _print_estimate(schedule: Schedule, jobs: int) -> None:
    costs = estimate_seconds(schedule)
    if not costs:
        click.echo(f"All {schedule.total} runs are stored.")
        return
    rows = [[policy, str(count), _span(seconds)] for policy, (count, seconds) in costs.items()]
    total = sum(seconds for _, seconds in costs.values())
    note = f"In all, about {_span(total)} on one core"
    note += f", or {_span(total / jobs)} on {jobs}." if jobs > 1 else "."
    print_tables([Table("Time estimate", ["Policy", "Runs to do", "Time"], rows, [note])])


def _span(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
