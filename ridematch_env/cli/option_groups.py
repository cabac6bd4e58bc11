"""Options added several at a time, grouped by topic in `--help`, or taking many paths."""

import functools
import itertools
import weakref
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_TOPICS: weakref.WeakKeyDictionary[click.Parameter, str] = weakref.WeakKeyDictionary()


class ManyPaths(click.Option):
    """Takes every value up to the next option, so that `--history days/*.csv` works.

    Click's options take a fixed number of values, so `TopicCommand` repeats the flag for each.
    """

    def add_to_parser(self, parser: Any, ctx: click.Context) -> None:
        super().add_to_parser(parser, ctx)
        # Released programs put these options on a plain `click.Command`. Click gives an option no
        # hook that sees the words in order, so that case alone has to wrap the parser's method.
        if not isinstance(ctx.command, TopicCommand):
            parse = parser.parse_args
            parser.parse_args = lambda args: parse(_repeat_flags(ctx.command, args))


class TopicCommand(click.Command):
    """A command whose `--help` lists its options under their topics. See `topic`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, _repeat_flags(self, args))

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if row := parameter.get_help_record(ctx):
                sections[_TOPICS.get(parameter, "Options")].append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)


def _repeat_flags(command: click.Command, args: list[str]) -> list[str]:
    """Write `--data a b` as `--data a --data b`, if the option is a `ManyPaths`."""
    options = {flag: p for p in command.params if isinstance(p, click.Option) for flag in p.opts}
    words, repeated_flag = iter(args), None
    expanded: list[str] = []
    for word in words:
        if repeated_flag and not word.startswith("-"):
            expanded += [repeated_flag, word]
            continue
        expanded.append(word)
        flag, equals, _ = word.partition("=")
        option = options.get(flag)
        repeated_flag = flag if isinstance(option, ManyPaths) else None
        if word == "--":
            expanded += words
        elif option and not (option.is_flag or option.count or equals):
            expanded += itertools.islice(words, option.nargs)  # These may look like flags.
    return expanded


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
    known = set(_parameters(function))
    for option in reversed(options):
        function = option(function)
    if topic:
        _TOPICS.update(dict.fromkeys(set(_parameters(function)) - known, topic))
    return function


def _parameters(function: Callable[..., Any]) -> list[click.Parameter]:
    """The options that `function` has so far. Making a command takes them, so a copy is used."""
    return click.command()(functools.wraps(function)(lambda: None)).params
