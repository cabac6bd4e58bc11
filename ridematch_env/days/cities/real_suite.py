"""Load a real suite, preparing its days on first use."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ...core import Day, Requests, RideMatchError, check_choice
from ...core.runtime.cache import Arrays, cached_arrays
from ...version import __version__
from .downloads import download, find
from .melbourne import MELBOURNE
from .nyc import NYC

RECIPES = {"nyc": NYC, "melbourne": MELBOURNE}
SPLITS = ("training", "validation", "test")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RealSuite:
    """A city's days, each with its history as the forecast. Play them at `period_minutes`.

    Learn on `training`, choose on `validation` and report on `test`. No test day is in the
    history of the other two.
    """

    name: str
    version: int
    period_minutes: float
    credit: str
    training: Sequence[Day] = field(repr=False)
    validation: Sequence[Day] = field(repr=False)
    test: Sequence[Day] = field(repr=False)

    def days(self, split: str) -> Sequence[Day]:
        """The days of "training", "validation" or "test"."""
        check_choice("split", split, SPLITS)
        return getattr(self, split)

    def map(self, change: Callable[[Day], Day]) -> RealSuite:
        """The suite with every day changed, for example to another travel model."""
        changed: dict[str, Any] = {split: tuple(map(change, self.days(split))) for split in SPLITS}
        return replace(self, **changed)

    def without_history(self) -> RealSuite:
        """The same days with no forecast."""
        return self.map(lambda day: replace(day, forecast=None))


def load_suite(name: str, files: str | PathLike[str] | None = None) -> RealSuite:
    """A suite of real days. They are cached, in the folder that RIDEMATCH_CACHE names if it is set.

    Args:
        name: "nyc" or "melbourne".
        files: A folder with the suite's source files. Without it, the first use downloads them.

    Returns:
        The suite, with its `training`, `validation` and `test` days.

    Examples:
        >>> days = load_suite("nyc").test  # doctest: +SKIP
    """
    check_choice("suite", name, list(RECIPES))
    if not isinstance(files, str | PathLike | None):
        raise RideMatchError(f"The suite's files must be given as a folder, not {files!r}.")
    recipe = RECIPES[name]
    given = [] if files is None else [find(f, Path(files).expanduser()) for f in recipe.files]

    def prepare() -> Arrays:
        _log.warning("Preparing the %s suite, once. Its data: %s.", name, recipe.credit)
        days = recipe.read(given or [download(file) for file in recipe.files])
        return {
            f"{day}.{column}": values
            for day, requests in days.items()
            for column, values in vars(requests).items()
            if values is not None
        }

    columns: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, values in cached_arrays(
        f"suites/{name}-{recipe.version}-{__version__}", prepare
    ).items():
        day, column = key.split(".")
        columns[day][column] = values
    splits = recipe.split({day: Requests(**values) for day, values in columns.items()})
    suite = RealSuite(name, recipe.version, recipe.period_minutes, recipe.credit, *splits)
    tags = {"suite": name, "suite_version": str(recipe.version)}
    return suite.map(lambda day: replace(day, tags={**day.tags, **tags}))
