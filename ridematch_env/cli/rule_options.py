"""The options that set the rules, for every command that plays days."""

import functools
import os
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import click

from ..core import Rules
from ..core.runtime.files import importable_from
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
        help="Percent of a pair's value that its match loses per hour of delay.",
    ),
    click.option(
        "--lambda-c",
        default=Rules.lambda_c,
        show_default=True,
        help="Percent of a pair's value that its unmatch adds per hour of delay.",
    ),
    click.option("--no-unmatch", is_flag=True, help="Forbid unmatching."),
    click.option(
        "--value",
        metavar="MODULE:NAME",
        help="A function that says what each pair is worth.  [default: the kilometres saved]",
    ),
    click.option(
        "--seats",
        default=Rules.seats,
        show_default=True,
        help="The most riders in one car, from 1 to 3.",
    ),
)


def rule_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options to a command, which receives them as one `rules` argument."""

    @functools.wraps(function)
    def with_rules(*, no_unmatch: bool, **rest: Any) -> Any:
        given = {f.name: rest.pop(f.name) for f in fields(Rules) if f.name != "unmatch"}
        # A rule may import its neighbours only when it is called.
        with importable_from(os.getcwd() if given["value"] else ""):
            return function(rules=Rules(unmatch=not no_unmatch, **given), **rest)

    return with_options(with_rules, *_OPTIONS, topic="Rules")
