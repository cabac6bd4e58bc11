"""Days whose future is not recorded: live requests, and futures sampled for search."""

from .agents import AgentPolicy
from .dispatcher import Dispatch, Dispatcher
from .futures import SampledFuture, sample_futures

__all__ = ["AgentPolicy", "Dispatch", "Dispatcher", "SampledFuture", "sample_futures"]
