"""`ridematch report`."""

from collections.abc import Sequence
from pathlib import Path

import click

from ..evaluation import Results, load_results, write_report
from ..evaluation.statistics.tables import printable


@click.command()
@click.argument("store", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write to.  [default: STORE/report]",
)
@click.option(
    "--policy", "policies", metavar="NAME", multiple=True, help="Only these, in this order."
)
@click.option("--baseline", metavar="NAME", help="Pair with this policy only, not with all.")
def command(store: Path, out: Path | None, policies: Sequence[str], baseline: str | None) -> None:
    """Write a run store's report: HTML, Markdown, LaTeX and CSV."""
    results = load_results(store)
    for name in policies:
        if name not in results.policies:
            held = printable(", ".join(results.policies))
            raise click.UsageError(f"{store} has no run of {name!r}. It has {held}.")
    order = dict.fromkeys(policies or sorted(results.policies, key=_reading_order))
    results = Results(
        tuple(run for name in order for run in results.of(name)),
        tuple(failure for failure in results.failures if failure.policy in order),
    )
    page = write_report(results, out or store / "report", baseline=baseline)
    for caveat in results.caveats():
        click.echo(f"Note: {printable(caveat)}", err=True)
    click.echo(page)


def _reading_order(policy: str) -> tuple[int, str, int, str]:
    """The paper's order, with saa:5 before saa:10, and then the rest by name."""
    first = ["stat", "myo", "myo-matching", "evp", "saa", "cavity", "learned"]
    head, _, argument = policy.partition(":")
    return first.index(head) if head in first else len(first), head, len(argument), argument
