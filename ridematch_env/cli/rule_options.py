"""The options that set the rules, for every command that plays days."""

import functools
from collections.abc import Callable
from typing import Any

import click

from ..core import Rules
from .option_groups import with_options

_OPTIONS = (
    click.option(
        "--period-minutes",
        default=Rules.period_minutes,
        show_default=True,
        help="Minutes between decisions.",
    ),
    click.option(
        "--lambda-p",
        default=Rules.lambda_p,
        show_default=True,
        help="Percent of the savings that a match loses per hour of delay.",
    ),
    click.option(
        "--lambda-c",
        default=Rules.lambda_c,
        show_default=True,
        help="Percent of the savings that an unmatch adds per hour of delay.",
    ),
    click.option("--no-unmatch", is_flag=True, help="Forbid unmatching."),
)


def rule_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options to a command, which receives them as one `rules` argument."""

    @functools.wraps(function)
    def with_rules(
        *, period_minutes: float, lambda_p: float, lambda_c: float, no_unmatch: bool, **rest: Any
    ) -> Any:
        return function(rules=Rules(period_minutes, lambda_p, lambda_c, not no_unmatch), **rest)

    return with_options(with_rules, *_OPTIONS, topic="Rules")
