"""Driving on a road network: its files, snapping and routing."""

from .loading import load_nodes, load_roads
from .road_travel import Roads

__all__ = ["Roads", "load_nodes", "load_roads"]
