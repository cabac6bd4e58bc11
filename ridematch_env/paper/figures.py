"""The generator as in Figures 2 to 4, and the sweeps of Figures 6 and 7."""

from itertools import product
from typing import Any

import numpy as np

from ..core import Requests, great_circle_km
from ..days import GeneratorConfig, generate_day
from ..evaluation.reports.canvas import COLOURS, canvas, series_style
from ..evaluation.reports.pages import Picture
from ..evaluation.statistics.intervals import estimate
from ..evaluation.statistics.tables import Table
from .experiments import SWEPT
from .runs import PaperRuns

_PARAMETERS = {"lambda_p": "λp, with λc = 2", "lambda_c": "λc, with λp = 5"}
_DOWNTOWN_KM = 2.5
_SWEEPS = {6: ("gap", "Gap to STAT (%)"), 7: ("unmatches", "Unmatches a day")}


def generator_figures() -> list[Picture]:
    patterns = {f"Pattern {name}": GeneratorConfig(name, 0.75) for name in ("3g", "5g", "7g")}
    shares = {f"Centrality {share:.0%}": GeneratorConfig("5g", share) for share in (0.25, 0.75)}
    return [
        _maps(2, "Origins and destinations by pattern, at centrality 75%", patterns),
        _maps(3, "Origins and destinations by centrality, in pattern 5g", shares),
        _release_times(),
    ]


def sweep_figure(runs: PaperRuns, index: int) -> Picture | None:
    measure, label = _SWEEPS[index]
    handles = {}
    with canvas(10, 3.8, columns=2, shared=True) as page:
        for axes, (parameter, name) in zip(page.axes, _PARAMETERS.items(), strict=True):
            axes.set(xlabel=name)
            for position, policy in enumerate(SWEPT):
                if points := runs.sweep(policy, parameter, measure):
                    means = list(map(estimate, points.values()))
                    handles[policy] = axes.errorbar(
                        list(points),
                        [mean.mean for mean in means],
                        np.nan_to_num([mean.margin for mean in means]),
                        capsize=3,
                        **series_style(position),
                    )
        if not handles:
            return None
        page.axes[0].set(ylabel=label, ylim=(0, None))
        page.legend(list(handles.values()), list(handles))
        caption = "Our runs on the 3g classes, with 95% intervals. The table below has the days."
        title = f"Figure {index}. {measure.capitalize()} against λp and λc"
        return page.picture(f"figure-{index}", title, caption)


def sweep_table(runs: PaperRuns, index: int) -> Table:
    measure, label = _SWEEPS[index]
    rows = []
    for parameter, name in _PARAMETERS.items():
        curves = [runs.sweep(policy, parameter, measure) for policy in SWEPT]
        for value in sorted({value for curve in curves for value in curve}):
            means = [estimate(curve.get(value, {})) for curve in curves]
            cells = [cell for mean in means for cell in (f"{mean}", str(mean.days or ""))]
            rows.append([name, f"{value:g}", *cells])
    return Table(
        f"The points of Figure {index}: {label[0].lower()}{label[1:]}",
        ["Sweep", "Value", *["mean", "days"] * len(SWEPT)],
        rows,
        groups=[("", 2), *((policy, 2) for policy in SWEPT)],
    )


def _potential(config: GeneratorConfig) -> Requests:
    forecast = generate_day(config).forecast
    assert forecast is not None
    return forecast.possible()[0]


def _maps(index: int, title: str, configs: dict[str, GeneratorConfig]) -> Picture:
    with canvas(3.5 * len(configs), 3.5, columns=len(configs), shared=True) as page:
        for axes, (name, config) in zip(page.axes, configs.items(), strict=True):
            _map(axes, config)
            axes.set(title=name, xlabel="Longitude")
        page.axes[0].set(ylabel="Latitude")
        caption = (
            f"One day's potential requests. Orange points lie within {_DOWNTOWN_KM} km of downtown."
        )
        return page.picture(f"figure-{index}", f"Figure {index}. {title}", caption)


def _map(axes: Any, config: GeneratorConfig) -> None:
    requests = _potential(config)
    points = np.concatenate([requests.origin, requests.destination])
    downtown = great_circle_km(points, np.array(config.centres[0])) < _DOWNTOWN_KM
    for chosen, colour in ((~downtown, COLOURS[0]), (downtown, COLOURS[4])):
        axes.scatter(*points[chosen].T[::-1], s=2, color=colour, alpha=0.5, linewidths=0)
    axes.set_aspect(1 / np.cos(np.radians(config.centres[0][0])))


def _release_times() -> Picture:
    cases = product(("uniform", "clustered"), (0.25, 0.75))
    with canvas(9, 4.8, 2, 2, shared=True) as page:
        for axes, (release, share) in zip(page.axes, cases, strict=True):
            config = GeneratorConfig(centrality=share, release=release)
            periods = _potential(config).release / config.slot_minutes + 1
            axes.hist(periods, np.arange(config.periods + 1) + 0.5, color=COLOURS[0])
            axes.set(title=f"{release.capitalize()}, centrality {share:.0%}")
        page.figure.supxlabel("Period of release", size="medium")
        page.figure.supylabel("Requests", size="medium")
        caption = "One day's potential requests."
        return page.picture("figure-4", "Figure 4. Release times", caption)
