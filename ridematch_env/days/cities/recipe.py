"""What defines a real suite."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...core import Day, Requests
from .downloads import SourceFile

Splits = tuple[Sequence[Day], Sequence[Day], Sequence[Day]]  # training, validation and test


class Recipe(NamedTuple):
    version: int  # rises whenever a day, a history or the period changes
    period_minutes: float
    credit: str
    files: tuple[SourceFile, ...]
    read: Callable[[Sequence[Path]], Mapping[str, Requests]]  # the slow step, which is cached
    split: Callable[[Mapping[str, Requests]], Splits]
