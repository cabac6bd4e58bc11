"""Graphs with OSMnx's attributes: in memory, as GraphML, or as NetworkX's node-link JSON."""

import json
from collections.abc import Hashable, Mapping
from math import isnan, nan
from typing import IO, Any

from ...core import RideMatchError
from ..network import Draft
from .osm_tags import is_path, speed_kmh
from .xml_elements import elements


def read_graph(graph: Any, draft: Draft) -> None:
    draft.stated_crs = graph.graph.get("crs")
    for node, values in graph.nodes(data=True):
        _add_node(draft, node, values)
    for tail, head, values in graph.edges(data=True):
        _add_edge(draft, tail, head, values, graph.is_directed())


def read_node_link(stream: IO[bytes], draft: Draft) -> None:
    content = json.load(stream)
    if "nodes" not in content:
        raise RideMatchError(
            f"{draft.name} is JSON, but not a graph. Write one with networkx.node_link_data."
        )
    draft.stated_crs = dict(content.get("graph", ())).get("crs")
    for values in content["nodes"]:
        _add_node(draft, str(values["id"]), values)
    for values in content["links" if "links" in content else "edges"]:
        tail, head = str(values["source"]), str(values["target"])
        _add_edge(draft, tail, head, values, content.get("directed", True))


def read_graphml(stream: IO[bytes], draft: Draft) -> None:
    keys: dict[str | None, str | None] = {}
    edges = []  # They wait for the end of the graph, which says whether they are directed.
    for name, element in elements(stream, ("key", "node", "edge", "graph")):
        data = (child for child in element if child.get("key") in keys)
        values: dict[Any, Any] = {keys[child.get("key")]: child.text for child in data}
        if name == "key":
            keys[element.get("id")] = element.get("attr.name")
        elif name == "node":
            _add_node(draft, element.attrib["id"], values)
        elif name == "edge":
            edges.append((element.attrib["source"], element.attrib["target"], values))
        elif name == "graph":
            draft.stated_crs = values.get("crs")
            directed = element.get("edgedefault") != "undirected"
    for tail, head, values in edges:
        _add_edge(draft, tail, head, values, directed)


def _number(draft: Draft, values: Mapping[str, Any], *names: str) -> float:
    """The first of these attributes that has a value, or NaN."""
    for name in names:
        if values.get(name) not in (None, ""):
            try:
                return float(values[name])
            except (TypeError, ValueError):
                raise RideMatchError(
                    f"{draft.name} has the {name} {values[name]!r}; give a number."
                ) from None
    return nan


def _add_node(draft: Draft, node: Hashable, values: Mapping[str, Any]) -> None:
    x, y = _number(draft, values, "x", "lon"), _number(draft, values, "y", "lat")
    if not isnan(x + y):
        draft.add_node(node, x, y)


def _add_edge(
    draft: Draft, tail: Hashable, head: Hashable, values: Mapping[str, Any], directed: bool
) -> None:
    draft.from_osm |= "osmid" in values
    if is_path(values.get("highway")) or values.get("access") == "private":
        return
    kmh = _number(draft, values, "speed_kph", "speed_kmph")
    if not kmh > 0:
        kmh = speed_kmh(str(values.get("maxspeed")), str(values.get("highway")))
    measures = _number(draft, values, "length"), kmh, _number(draft, values, "travel_time")
    # An undirected OSMnx graph remembers which way its one-way streets run.
    one_way = not directed and str(values.get("oneway")) == "True" and "from" in values
    if one_way and str(values["from"]) != str(tail):
        tail, head = head, tail
    draft.add_link(tail, head, *measures)
    if not (directed or one_way):
        draft.add_link(head, tail, *measures)
