"""With several seats, frames and pages show every rider, in the order of the real route."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from ridematch_baselines.optimization.myopic import MyopicMatching
from ridematch_env.core import GreatCircleTravel, Instance, Rules, Simulator, stops_in_order
from ridematch_env.rendering import colours
from ridematch_env.rendering.drawing import Painter
from ridematch_env.rendering.render_modes import Renderer
from ridematch_env.rendering.scene import Scene, at_origin


class Blocks:
    """Streets that run north and east, with a longer way round for trips to the west."""

    def legs(self, origin, destination):
        north, east = (destination - origin).T
        km = 111 * np.abs(north) + np.where(east > 0, 78, 110) * np.abs(east)
        return km, km


def after_first_match(day):
    simulator = Simulator(Instance(day, Rules(seats=2)))
    simulator.step(MyopicMatching().decide(simulator.view))
    return simulator


@pytest.mark.parametrize("travel", [GreatCircleTravel(), Blocks()])
def test_driving_the_stops_in_order_saves_what_the_ride_does(small_day, travel):
    instance = Instance(replace(small_day(), travel=travel), Rules(seats=3))
    requests, rides = instance.requests, instance.pairs
    assert set(rides.rider_count) == {1, 2, 3}
    all_stops = stops_in_order(requests, rides.members, travel)
    for padded, savings in zip(all_stops, rides.savings_km, strict=True):
        stops = padded[padded >= 0]
        ends = requests.origin[stops], requests.destination[stops]
        places = np.where(at_origin(stops)[:, None], *ends)
        driven = travel.legs(places[:-1], places[1:])[0].sum()
        assert requests.trip_km[stops].sum() / 2 - driven == pytest.approx(savings)


@pytest.mark.parametrize(
    ("second", "text"),
    [
        ((3, 6), "r1, r2 (pick up r1, pick up r2, drop off r2, drop off r1)"),
        ((1, 6), "r2, r1 (pick up r2, pick up r1, drop off r2, drop off r1)"),
        ((8, 10), "r1, r2 (pick up r1, drop off r1, pick up r2, drop off r2)"),
    ],
)
def test_text_names_every_rider_and_stop(corridor, second, text):
    day = corridor(("driver", 0, 10, 0, 0), ("rider", 2, 7, 0, 0), ("rider", *second, 0, 0))
    requests = replace(day.requests, latest_arrival=np.full(3, 900))
    frame = Renderer("ansi", 4).render(after_first_match(replace(day, requests=requests)))
    assert f"\nmatch driver d0 and riders {text}: +" in frame
    assert "[r] 0 riders waiting" in frame
    assert "[+] 1 matched now" in frame
    assert sum(line.count("+") for line in frame.splitlines() if line.startswith("|")) == 2


def test_a_frames_route_passes_the_second_riders_stops(make_day):
    day = make_day(("d", 0, 0, 0), ("r1", 1, 0, 0), ("r2", 9, 0, 0))
    simulator = after_first_match(day)
    assert simulator.last_move.view.pairs.rider_count[simulator.last_move.match].tolist() == [2]
    painter = Painter(simulator.instance)
    frame = np.array(painter.paint(Scene.of(simulator)))
    blue = np.argwhere((frame == colours.MATCH).all(axis=2))[:, ::-1]
    assert not (frame[70:550] == colours.RIDER).all(axis=2).any()
    (route,) = painter._routes(Scene.of(simulator), simulator.last_move.match)
    for place in painter._place(np.vstack([day.requests.origin, day.requests.destination])):
        assert np.hypot(*(route - place).T).min() < 1e-6
        assert np.hypot(*(blue - place).T).min() < 3


def test_the_command_writes_a_gif_and_gives_the_occupancy(ridematch, project):
    result = ridematch("replay --data days/day0.npz --seats 2 --end-minute 20 --out day.gif")
    assert ", occupancy 1." in result.output
    with Image.open(project / "day.gif") as gif:
        assert gif.n_frames == 2
