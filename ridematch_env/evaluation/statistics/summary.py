"""The tables that sum up a comparison."""

import io
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

from rich.console import Console

from ..recorded_rules import RecordedRule
from ..records import Failure, Records, Run
from .intervals import Estimate, by_day, estimate, minus
from .robust import interquartile_mean, probability_of_improvement
from .tables import Table, printable


def mean_of(runs: Sequence[Run], measure: str) -> Estimate:
    return estimate(by_day(runs, measure))


def number(value: float, digits: int = 2) -> str:
    return "" if math.isnan(value) else f"{value:z.{digits}f}"


def duration(seconds: float) -> str:
    """Times run from milliseconds to minutes, so small ones get more digits."""
    return number(seconds, 1 if seconds >= 10 else 2 if seconds >= 0.1 else 4)


def gap_table(results: Records) -> Table:
    """The columns of the paper's Table 1."""
    headings = {"profit": "Profit (km)"}
    if results.has_value_rule:
        headings = {"profit": "Profit", "saved_km": "Saved (km)"}
    if results.has_several_seats:
        headings["occupancy"] = "Occupancy (riders)"
    rows = []
    for policy in results.policies:
        runs = results.of(policy)
        gap = mean_of(runs, "gap")
        seconds = duration(mean_of(runs, "seconds").mean)
        cells = [number(mean_of(runs, measure).mean) for measure in headings]
        rows.append([policy, str(gap.days), *cells, f"{gap}", number(gap.std), seconds])
    notes = dict.fromkeys(note for run in results.runs for note in _about_day(run))
    return Table(
        "Gap to STAT, the best profit with hindsight",
        ["Policy", "Days", *headings.values(), "Gap (%)", "Std", "Seconds a day"],
        rows,
        [*notes, *([_interval_note(results)] if len(results.days) > 1 else [])],
    )


def method_table(results: Records, baseline: str | None) -> Table:
    """Each method's gap, and how it compares with the `baseline`."""
    rivals, rows = results.of(baseline or ""), []
    for policy in results.policies:
        runs = results.of(policy)
        gap, seeds = mean_of(runs, "gap"), str(results.seeds_of(policy))
        change = estimate(minus(by_day(runs, "gap"), by_day(rivals, "gap")))
        compared = [f"{change:+.2f}", f"{probability_of_improvement(runs, rivals)}"]
        own = [policy, seeds, str(gap.days), f"{gap}", f"{interquartile_mean(runs, 'gap')}"]
        rows.append(own + (["", ""] if policy == baseline else compared))
    header = [
        "Method",
        "Seeds",
        "Days",
        "Gap (%)",
        "IQM (%)",
        f"Less {baseline}",
        f"Beats {baseline}",
    ]
    note = (
        "IQM is the interquartile mean. The last two columns are the paired difference in gap, and "
        "the probability of a lower gap on the same day."
    )
    about = dict.fromkeys(line for run in results.runs for line in _about_day(run))
    return Table(
        "Gap to the hindsight optimum", header, rows, [*about, _interval_note(results), note]
    )


def _has_seeds(results: Records) -> bool:
    return any(results.seeds_of(policy) > 1 for policy in results.policies)


def _interval_note(results: Records) -> str:
    return f"± is a 95% interval over days{' and training seeds' * _has_seeds(results)}."


def seed_table(results: Records, baseline: str | None = None) -> Table | None:
    """`method_table`, if some method has several training seeds."""
    return (
        method_table(results, baseline or default_baseline(results))
        if _has_seeds(results)
        else None
    )


def _about_day(run: Run) -> Iterator[str]:
    if isinstance(rule := run.settings.rules.value, RecordedRule):
        yield f"Profit is by the value rule {printable(rule.name)}."
    if (seats := run.settings.rules.seats) > 1:
        yield f"Cars have up to {seats} seats for riders."
    if "suite" in run.tags:
        yield f"Suite {run.tags['suite']}, version {run.tags.get('suite_version')}."
    if "cancel_rate" in run.tags:
        yield f"Cancellation rate {run.tags['cancel_rate']}."


def match_columns(dissolved: bool = False) -> dict[str, str]:
    """The measures of the paper's Table 7, with their headings."""
    return {
        "matches": "Matches",
        "unmatches": "Unmatches",
        **({"dissolved": "Dissolved"} if dissolved else {}),
        "net_matches": "Net",
        "unmatch_share": "Unmatch share (%)",
        "match_delay": "Delay (periods)",
    }


def match_table(results: Records, *, intervals: bool = False) -> Table:
    """The columns of the paper's Table 7."""
    columns = match_columns(results.any_dissolved)
    rows = []
    for policy in results.policies:
        runs = results.of(policy)
        means = [(mean_of(runs, name), 2 if name == "match_delay" else 1) for name in columns]
        cells = [f"{mean:.{n}f}" if intervals else number(mean.mean, n) for mean, n in means]
        rows.append([policy, *cells, duration(mean_of(runs, "slowest_period_seconds").mean)])
    header = ["Policy", *columns.values(), "Slowest period (s)"]
    notes = ["A dissolved pair is one that a cancellation ended."] if results.any_dissolved else []
    return Table("Matches, as means per day", header, rows, notes)


def paired_gaps(results: Records, baseline: str | None = None) -> list[tuple[str, str, Estimate]]:
    """Each policy against `baseline`, or every pair. STAT is left out, as its gap is 0."""
    gaps = {policy: by_day(results.of(policy), "gap") for policy in results.policies}
    names = [policy for policy in gaps if policy != "stat"]
    pairs = combinations(names, 2) if baseline is None else [(baseline, name) for name in names]
    found = [(b, a, estimate(minus(gaps[b], gaps[a]))) for a, b in pairs if a != b]
    return [row for row in found if row[2].days]


def default_baseline(results: Records) -> str | None:
    played = [policy for policy in results.policies if policy != "stat" and results.of(policy)]
    return next((name for name in ("myo", "myo-matching", *played) if name in played), None)


def paired_table(results: Records, baseline: str | None = None) -> Table:
    rows = []
    for policy, other, change in paired_gaps(results, baseline):
        verdict = "better" if change.high < -1e-9 else "worse" if change.low > 1e-9 else "unclear"
        if abs(change.mean) + change.margin < 1e-9:
            verdict = "equal"
        rows.append([policy, other, str(change.days), f"{change:+.2f}", verdict])
    return Table(
        "Paired differences in gap, on the same days",
        ["Policy", "Against", "Days", "Difference (points)", "At 95%"],
        rows,
        text_columns=2,
    )


def failure_table(failures: Sequence[Failure]) -> Table:
    rows = [[f.policy, f.instance, str(f.replication), f.error] for f in failures]
    return Table("Failed runs", ["Policy", "Day", "Replication", "Error"], rows, text_columns=4)


def by_class(results: Records) -> dict[str, dict[str, Estimate]]:
    """Each class's mean gap for each policy. Recorded days have no class, and stand alone."""
    groups: dict[str, list[Run]] = defaultdict(list)
    for run in results.runs:
        groups[str(run.tags.get("class", run.instance))].append(run)
    policies = results.policies
    return {
        name: {p: mean_of([run for run in runs if run.policy == p], "gap") for p in policies}
        for name, runs in sorted(groups.items())
    }


def terminal_tables(results: Records) -> list[Table]:
    tables = [gap_table(results), seed_table(results), match_table(results)]
    if len(results.days) > 1:
        tables.append(paired_table(results, default_baseline(results)))
    return [table for table in tables if table and table.rows]


def summary_text(results: Records, caveats: Sequence[str]) -> str:
    out = io.StringIO()
    console = Console(file=out, width=100, force_jupyter=False, color_system=None)
    console.print(*(table.terminal() for table in terminal_tables(results)))
    return "\n".join([out.getvalue().rstrip(), *map(printable, caveats)])
