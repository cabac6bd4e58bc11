from itertools import product

import pytest


@pytest.fixture
def grid(tmp_path):
    """Writes a grid of roads over the generated days' region, and a lane that no trip is near."""

    def write(name, unused_seconds=60):
        cells = list(product(range(8), repeat=2))
        nodes = [f"{8 * i + j},{-73.9 + 0.06 * i},{45.42 + 0.04 * j}" for i, j in cells]
        steps = [(8 * i + j, 8 * i + j + 1) for i, j in cells if j < 7]
        steps += [(8 * i + j, 8 * i + j + 8) for i, j in cells if i < 7]
        links = [f"{a},{b},4800,400" for step in steps for a, b in (step, step[::-1])]
        nodes += ["64,-75,45", "65,-75,45.005"]
        links += [f"64,65,600,{unused_seconds}"]
        folder = tmp_path / name
        folder.mkdir()
        (folder / "nodes.csv").write_text("\n".join(["node_id,lon,lat", *nodes]))
        (folder / "links.csv").write_text("\n".join(["from,to,length,travel_time", *links]))
        return folder

    return write
