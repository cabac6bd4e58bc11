"""The period length and the prices of matching and unmatching."""

from dataclasses import dataclass
from typing import Any

from .runtime.arrays import Floats
from .runtime.errors import check_number, check_switch
from .runtime.kernels import subroutine


# Kernels call these two on numbers, and Python calls them on arrays.
@subroutine
def match_profit(savings_km: Any, delay: Any, profit_decay: float) -> Any:
    return savings_km * (1.0 - profit_decay * delay)


@subroutine
def unmatch_cost(savings_km: Any, delay: Any, cost_growth: float) -> Any:
    return savings_km * (1.0 + cost_growth * delay)


@dataclass(frozen=True)
class Rules:
    """What a match earns and an unmatch costs (section 5.1.7), and how often one decides."""

    period_minutes: float = 20.0
    lambda_p: float = 5.0  # percent of the savings that a match loses per hour of delay
    lambda_c: float = 2.0  # percent of the savings that an unmatch adds per hour of delay
    unmatch: bool = True

    def __post_init__(self) -> None:
        for name in ("period_minutes", "lambda_p", "lambda_c"):
            check_number(name, getattr(self, name), above=name == "period_minutes")
            object.__setattr__(self, name, float(getattr(self, name)))
        check_switch("unmatch", self.unmatch)
        object.__setattr__(self, "unmatch", bool(self.unmatch))

    @property
    def profit_decay(self) -> float:
        """The share of the savings that a match loses per period of delay."""
        return self.lambda_p * self.period_minutes / 6000.0

    @property
    def cost_growth(self) -> float:
        """The share of the savings that an unmatch adds per period of delay."""
        return self.lambda_c * self.period_minutes / 6000.0

    @property
    def rates(self) -> tuple[float, float, float, bool]:
        """The last fields of `ViewArrays`."""
        return self.period_minutes, self.profit_decay, self.cost_growth, self.unmatch

    def profit(self, savings_km: Floats, delay: Floats) -> Floats:
        """p, for pairs whose requests have waited `delay` periods on average (Δ)."""
        return match_profit(savings_km, delay, self.profit_decay)

    def cost(self, savings_km: Floats, delay: Floats) -> Floats:
        """c, for pairs whose requests have waited `delay` periods on average (Δ)."""
        return unmatch_cost(savings_km, delay, self.cost_growth)
