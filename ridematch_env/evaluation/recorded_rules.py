"""How results name a value rule, and tell it from another, without holding its code."""

from dataclasses import dataclass, field, fields, replace
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np

from ..core import Candidates, Day, Instance, RideMatchError, Rules, ValueRule
from ..core.value import function_name
from ..days import GeneratorConfig, generate_day
from .fingerprint import fingerprint
from .identity import digest

# Every release writes these. A later field is written only where it is not at its default.
FIRST_RULES = ("period_minutes", "lambda_p", "lambda_c", "unmatch")
TRIAL_CLASS = GeneratorConfig("3g", potential_requests=160, periods=8, max_lead_periods=4)


@dataclass(frozen=True)
class RecordedRule:
    """Stands for a value rule in a result's `settings.rules`. It cannot be played."""

    name: str = field(compare=False)  # such as "mine:fee"; it is shown, and never imported
    id: str  # the rule's fingerprint

    def __call__(self, candidates: Candidates) -> NoReturn:
        raise RideMatchError(
            f"results keep only the name of {self.name}; to play under their rules, use "
            "dataclasses.replace(rules, value=...)"
        )


def recorded(rules: Rules) -> Rules:
    """The rules as results hold them, with the value rule as it is at this moment."""
    rule = rules.value
    if rule is None or isinstance(rule, RecordedRule):
        return rules
    name = function_name(rule.func if isinstance(rule, partial) else rule)
    found = RecordedRule(name, fingerprint(rule, lambda: _on_trial_day(rule)))
    return replace(rules, value=found)


def values_id(instance: Instance) -> str:
    """A digest of what the value rule gives on this day; empty without a rule."""
    if instance.rules.value is None:
        return ""
    pairs = instance.pairs
    # In single precision, because the last digits differ between processors.
    return digest(pairs.driver, pairs.rider, pairs.value.astype(np.float32))


def rules_to_plain(rules: Rules) -> dict[str, Any]:
    """The rules as numbers and text."""
    plain = {
        f.name: getattr(rules, f.name)
        for f in fields(Rules)
        if f.name in FIRST_RULES or getattr(rules, f.name) != f.default
    }
    if isinstance(rule := recorded(rules).value, RecordedRule):
        plain.update(value=rule.name, value_id=rule.id)
    return plain


def take_rules(plain: dict[str, Any]) -> Rules:
    """Remove what `rules_to_plain` wrote from `plain`. A missing field takes its default."""
    given = {f.name: plain.pop(f.name) for f in fields(Rules) if f.name in plain}
    if given.get("value") is not None:
        given["value"] = RecordedRule(str(given["value"]), str(plain.pop("value_id")))
    return Rules(**given)


def _on_trial_day(rule: ValueRule) -> str:
    """It shows changes that no code does, such as in a file that the rule reads."""
    try:
        return values_id(Instance(_trial_day(), Rules(value=rule)))
    except RideMatchError:  # The rule may need attributes or ids that this day lacks.
        return ""


@cache
def _trial_day() -> Day:
    return generate_day(TRIAL_CLASS)
