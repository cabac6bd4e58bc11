from pathlib import Path

import numpy as np
import pytest

from ridematch_env.roads.router import router_for

# Two-way streets a-b-c with a slow short cut from a to c, in a row going north.
NODES = "node_id,lon,lat\na,4.0,52.00\nb,4.0,52.01\nc,4.0,52.02\n"
LINKS = """from,to,length,travel_time
a,b,1200,60
b,a,1200,60
b,c,1300,120
c,b,1300,120
a,c,2300,600
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache, on disk and in memory."""
    monkeypatch.setenv("RIDEMATCH_CACHE", str(tmp_path / "cache"))
    router_for.cache_clear()
    return tmp_path / "cache"


@pytest.fixture
def tables(tmp_path):
    """Writes a folder with a node table, a link table and any other files."""

    def write(nodes=NODES, links=LINKS, folder="net", **others):
        (tmp_path / folder).mkdir(exist_ok=True)
        for name, content in {"nodes.csv": nodes, "links.csv": links, **others}.items():
            content = content.encode() if isinstance(content, str) else content
            (tmp_path / folder / name).write_bytes(content)
        return tmp_path / folder

    return write


@pytest.fixture
def leg():
    """The km and minutes between two latitudes on the meridian of 4° east."""
    return lambda roads, start, end: tuple(np.ravel(roads.legs([(start, 4.0)], [(end, 4.0)])))


@pytest.fixture
def shared_roads():
    folder = Path(__file__).parents[3] / "shared/data/roads"
    if not folder.is_dir():
        pytest.skip("The third-party networks are not here.")
    return folder


@pytest.fixture
def write(tmp_path):
    def write(content, name="network"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write
