"""The `ridematch` command, and the parts of it that other commands share."""

from .data_options import data_options
from .main import run
from .rule_options import rule_options

__all__ = ["data_options", "rule_options", "run"]
