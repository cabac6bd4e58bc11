"""The classes of generated days that an environment draws from."""

from collections.abc import Sequence
from typing import Any

from ...core import RideMatchError, check_choice
from ...days import PAPER_CLASSES, GeneratorConfig
from .arguments import from_fields

PRESETS = {
    "default": (GeneratorConfig(),),
    "small": (
        GeneratorConfig(
            pattern="3g",
            centrality=0.75,
            potential_requests=400,
            periods=18,
            max_lead_periods=8,
            inbound_periods=(1, 3),
            outbound_periods=(9, 12),
        ),
    ),
    "mixed": PAPER_CLASSES,
}


def choose_classes(preset: str, classes: Any) -> Sequence[GeneratorConfig]:
    """The `classes`, each a `GeneratorConfig` or a mapping of its fields, or else the preset's."""
    check_choice("preset", preset, list(PRESETS))
    if classes is None:
        return PRESETS[preset]
    listed = classes if isinstance(classes, Sequence) else ()
    configs = [from_fields(GeneratorConfig, config) for config in listed]
    if not configs or not all(isinstance(config, GeneratorConfig) for config in configs):
        raise RideMatchError(f"classes must be a list of GeneratorConfig, not {classes!r}.")
    return configs
