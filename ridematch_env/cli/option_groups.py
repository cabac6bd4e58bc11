"""Adding several options to a command at once, and grouping `--help` by topic."""

import weakref
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_TOPICS: weakref.WeakKeyDictionary[click.Parameter, str] = weakref.WeakKeyDictionary()


class TopicCommand(click.Command):
    """A command whose `--help` lists its options under their topics. See `topic`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                sections[_TOPICS.get(parameter, "Options")].append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)


def topic(title: str) -> Decorator:
    """A heading in a `TopicCommand`'s help, for the options below it that have none yet."""

    def head(function: Callable[..., Any]) -> Callable[..., Any]:
        for parameter in _parameters(function):
            _TOPICS.setdefault(parameter, title)
        return function

    return head


def with_options(
    function: Callable[..., Any], *options: Decorator, topic: str | None = None
) -> Callable[..., Any]:
    """Add the options, so that `--help` lists them in the order given, under `topic` if any."""
    known = len(_parameters(function))
    for option in reversed(options):
        function = option(function)
    if topic:
        _TOPICS.update(dict.fromkeys(_parameters(function)[known:], topic))
    return function


def _parameters(function: Callable[..., Any]) -> list[click.Parameter]:
    return getattr(function, "__click_params__", [])
