"""Adding several options to a command at once."""

from collections.abc import Callable
from typing import Any

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def with_options(function: Callable[..., Any], *options: Decorator) -> Callable[..., Any]:
    """Add the options, so that `--help` lists them in the order given."""
    for option in reversed(options):
        function = option(function)
    return function
