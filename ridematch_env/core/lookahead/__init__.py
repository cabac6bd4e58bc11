"""What the forecast says of the open pairs: the pairs to come, messages, features and prices."""

from .features import FEATURE_LIMIT, FEATURES, LookAhead
from .forecast_pairs import FuturePairs, Outlook
from .price_features import PRICE_FEATURE_LIMIT, PRICE_FEATURES, PriceLookAhead
from .pricing import priced_decision, priced_weights

__all__ = [
    "FEATURES",
    "FEATURE_LIMIT",
    "PRICE_FEATURES",
    "PRICE_FEATURE_LIMIT",
    "FuturePairs",
    "LookAhead",
    "Outlook",
    "PriceLookAhead",
    "priced_decision",
    "priced_weights",
]
