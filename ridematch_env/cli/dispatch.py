"""`ridematch dispatch`."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import click
import numpy as np

from ..core import Day, GreatCircleTravel, RideMatchError, Rules
from ..core.runtime.files import importable_from
from ..days import load_day, save_day
from ..days.formats.metadata import describe_travel
from ..days.history import HISTORY_DAYS
from ..evaluation.identity import forecast_id
from ..live import Dispatcher
from ..live.arguments import history_forecast, to_timestamp
from ..live.events import Service
from ..live.journal import open_journal
from .data_options import TRAVEL_OPTIONS, take_travel
from .option_groups import ManyPaths, TopicCommand, topic, with_options
from .rule_options import rule_options
from .running import solver_options


def _keep_stdout(function: Callable[..., None]) -> Callable[..., None]:
    """Keep standard output for the replies, from before a user's module is imported to the exit."""

    @functools.wraps(function)
    def with_replies(**arguments: Any) -> None:
        with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as replies, importable_from(os.getcwd()):
            os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
            function(replies=replies, **arguments)

    return with_replies


def _travel_options(function: Callable[..., None]) -> Callable[..., None]:
    return with_options(function, *TRAVEL_OPTIONS, topic="Travel")


@click.command(cls=TopicCommand)
@topic("Policy")
@click.option(
    "--policy",
    metavar="NAME",
    required=True,
    help="A policy such as myo, learned or saa:5, a path to weights, or module:Class.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="For the policy's own draws.")
@click.option(
    "--history",
    cls=ManyPaths,
    multiple=True,
    metavar="PATH...",
    help="Past days, as the forecast: files or a folder.",
)
@click.option(
    "--history-days", default=HISTORY_DAYS, show_default=True, help="The most past days to use."
)
@topic("Files")
@click.option(
    "--journal",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Keep every event in this file before the reply, and go on from it after a restart.",
)
@click.option(
    "--save-days",
    type=click.Path(file_okay=False, path_type=Path),
    help="Save each day in this folder when the next begins, or when the input ends.",
)
@topic("Clock")
@click.option(
    "--start",
    metavar="TIMESTAMP",
    help="The time of minute 0.  [default: the midnight before the first event's timestamp]",
)
@click.option("--day-minutes", default=1440.0, show_default=True, help="The length of a day.")
@click.option("--horizon-minutes", type=float, help="Play one day, which ends then.")
@_keep_stdout
@rule_options
@_travel_options
@solver_options
def command(
    policy: str,
    rules: Rules,
    history: Sequence[str],
    history_days: int,
    journal: Path | None,
    save_days: Path | None,
    start: str | None,
    replies: BinaryIO,
    **options: Any,
) -> None:
    """Decide on live requests: JSON Lines in on standard input, and out on standard output.

    \b
    Each of these events gets one line in reply:
      {"type": "request", "id": "a", "role": "driver", "origin_lat": 45.5,
       "origin_lon": -73.6, "destination_lat": 45.6, "destination_lon": -73.8,
       "release": 0, "earliest_departure": 30, "latest_arrival": 120}
      {"type": "cancel", "id": "a"}
      {"type": "decide", "minute": 20}
    """
    travel, coefficients = take_travel(options)
    began = None if start is None else to_timestamp("--start", start)
    dispatcher = Dispatcher(
        policy,
        rules=rules,
        forecast=history_forecast(history, began, history_days) if history else None,
        travel=travel or GreatCircleTravel(**coefficients),
        start=began,
        **options,
    )
    if save_days is not None:
        if any(save_days.glob("day-*.npz")) and not (journal and journal.exists()):
            raise RideMatchError(f"{save_days} holds the days of another run. Name a new folder.")
        save_days.mkdir(parents=True, exist_ok=True)
        dispatcher.on_day = functools.partial(_save, folder=save_days)
    with contextlib.ExitStack() as stack:
        settings = _settings(dispatcher, policy, options["day_minutes"])
        kept = None if journal is None else stack.enter_context(open_journal(journal, settings))
        Service(dispatcher, kept).serve(sys.stdin.buffer, replies)  # type: ignore[arg-type]
        if dispatcher.on_day and dispatcher.minute >= 0:
            dispatcher.on_day(dispatcher.day())


def _save(day: Day, folder: Path) -> None:
    """A file may be replaced only by more of the same day, as after a restart."""
    path = folder / f"{day.name}.npz"
    if path.exists():
        saved = load_day(path, travel=day.travel).requests.origin
        if not np.array_equal(saved, day.requests.origin[: len(saved)]):
            raise RideMatchError(f"{path} holds another day. Move it, or name a new folder.")
    save_day(replace(day, forecast=None), path, overwrite=True)


def _settings(dispatcher: Dispatcher, policy: str, day_minutes: float) -> dict[str, Any]:
    """All that a journal's decisions depend on, as numbers and text."""
    day, settings = dispatcher.day(), dispatcher.settings.flat()
    travel = describe_travel(day.travel)
    travel.get("roads", {}).pop("path", None)  # The file may move.
    del settings["version"]
    settings.pop("value_id", None)  # Replaying checks the rule by its profits, in any Python.
    settings.update(
        policy=policy,
        travel=travel,
        history=forecast_id(day.forecast),
        start=dispatcher.start and dispatcher.start.isoformat(),
        day_minutes=day_minutes,
        horizon_minutes=day.horizon_minutes,
    )
    return settings
