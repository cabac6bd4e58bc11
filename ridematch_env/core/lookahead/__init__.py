"""What the forecast says of the open pairs: the pairs to come, messages and features."""

from .features import FEATURE_LIMIT, FEATURES, LookAhead
from .forecast_pairs import FuturePairs, Outlook

__all__ = ["FEATURES", "FEATURE_LIMIT", "FuturePairs", "LookAhead", "Outlook"]
