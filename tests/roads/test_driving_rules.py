"""The same tags give the same street in an extract, a graph and a table."""

import pytest

from ridematch_env.core import RideMatchError
from ridematch_env.roads import load_roads
from tests.roads.small_networks import TWO_NODES, osm, speeds

nx = pytest.importorskip("networkx")


def graph_of(*edges):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([(1, {"x": 4, "y": 52}), (2, {"x": 4, "y": 52.01})])
    graph.add_edges_from(edges)
    return graph


@pytest.fixture(params=["extract", "table", "all_oneway graph"])
def street(request, write, tables, tmp_path):
    """Writes one street that heads north, as the format's usual tool does."""

    def written(text):
        tags = dict(tag.split("=") for tag in text.split(", "))
        if request.param == "extract":
            pytest.importorskip("osmium")
            return write(osm(text))
        if request.param == "table":
            row = {"u": "1", "v": "2", "oneway": ""} | tags
            return tables(TWO_NODES, f"{','.join(row)}\n{','.join(row.values())}")
        ends = (2, 1) if tags.get("oneway") == "-1" else (1, 2)
        nx.write_graphml(graph_of((*ends, tags | {"reversed": False})), tmp_path / "city.graphml")
        return tmp_path / "city.graphml"

    return written


@pytest.mark.parametrize(
    ("tags", "north", "south"),
    [
        ("highway=residential", [30], [30]),
        ("highway=primary_link, oneway=yes, maxspeed=25 mph", [40.2], []),
        ("highway=primary, oneway=-1, maxspeed=30;50", [], [40]),
        ("highway=tertiary, junction=roundabout", [40], []),
        ("highway=motorway, maxspeed=none", [100], []),
        ("highway=motorway, oneway=no, maxspeed=90, maxspeed:backward=70", [90], [70]),
        ("highway=service, access=no, motorcar=yes", [15], [15]),
        ("highway=service, access=destination", [15], [15]),
        ("highway=road, oneway:motor_vehicle=yes", [30], []),
        ("highway=road, oneway=yes, oneway:motor_vehicle=no", [30], [30]),
        ("highway=road, motor_vehicle:forward=no", [], [30]),
    ],
)
def test_direction_and_speed(street, tags, north, south):
    assert speeds(load_roads(street(tags))) == (north, south)


@pytest.mark.parametrize(
    "tag",
    [
        *("access=no", "access=private", "motor_vehicle=no", "vehicle=agricultural;forestry"),
        *("highway=busway", "highway=track", "highway=cycleway", "service=emergency_access"),
        *("route=ferry", "area=yes", "oneway=reversible"),
    ],
)
def test_a_closed_street_is_left_out_with_its_reason(street, tag):
    with pytest.raises(RideMatchError, match=f"no road that a car may take.*for {tag}"):
        load_roads(street(tag if "highway" in tag else f"highway=service, {tag}"))


@pytest.mark.parametrize(
    ("maxspeed", "kmh"),
    [
        *(("DE:zone30", 30), ("DE:zone:20", 20), ("GB:zone20", 32.2), ("walk", 7)),
        *(("DE:urban", 50), ("RU:urban", 60), ("DE:rural", 100), ("GB:nsl_single", 96.6)),
        *(("10 knots", 18.5), ("45 km/h", 45), ("signals", 60), (["DE:urban", "30"], 40)),
    ],
)
def test_speed_limits(maxspeed, kmh):
    graph = graph_of((1, 2, {"highway": "primary", "maxspeed": maxspeed}))
    assert speeds(load_roads(graph)) == ([kmh], [])


@pytest.mark.parametrize(
    ("tags", "north", "south"),
    [
        ({}, [30], [30]),
        ({"oneway:motor_vehicle": "yes"}, [30], []),
        ({"maxspeed:forward": "50", "maxspeed:backward": "70"}, [50], [70]),
    ],
)
def test_a_graph_with_an_edge_for_each_way(tags, north, south):
    tags = tags | {"oneway": False}
    graph = graph_of((1, 2, tags | {"reversed": False}), (2, 1, tags | {"reversed": True}))
    assert speeds(load_roads(graph)) == (north, south)


def test_a_merged_street_is_closed_or_one_way_if_any_stretch_is():
    graph = graph_of((1, 2, {"access": ["yes", "no"]}), (1, 2, {"oneway": ["no", "yes"]}))
    assert speeds(load_roads(graph)) == ([30], [])
