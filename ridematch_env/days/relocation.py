"""Generated days on another travel model."""

from dataclasses import replace

from ..core import Travel
from .generator import GeneratorConfig


def with_travel(config: GeneratorConfig, travel: Travel) -> GeneratorConfig:
    """The class on another travel model."""
    return replace(config, travel=travel)
