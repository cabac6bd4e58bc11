"""Request attributes in memory: they follow their requests, and bad ones are refused."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from ridematch_env.core import Day, HistoryForecast, Requests, RideMatchError
from ridematch_env.days import GeneratorConfig, add_cancellations, generate_day
from ridematch_env.envs.episodes.arguments import from_plain, to_plain
from ridematch_env.evaluation.identity import day_id, forecast_id

PLAIN = generate_day(GeneratorConfig(potential_requests=40), 1).requests[:6]


def labelled(requests=PLAIN, **more):
    """Each attribute follows from the id, so any selection can be checked."""
    ids = requests.ids
    own = {"code": [f"{n:03}" for n in ids], "fare": ids / 2, "seats": ids, "odd": ids % 2 == 1}
    return replace(requests, attributes=own | more)


@pytest.mark.parametrize(
    "change",
    [
        lambda requests: requests[::-2],
        lambda requests: requests[requests.is_driver],
        lambda requests: replace(requests, release=requests.release - 1),
        lambda requests: requests.cancelling(requests.release + 1, None),
        lambda requests: pickle.loads(pickle.dumps(requests)),
        copy.deepcopy,
        lambda requests: Requests.concatenate([PLAIN[:0], requests[3:], requests[:2]]),
        lambda requests: HistoryForecast((requests[:2], requests[2:])).possible()[0],
        lambda requests: add_cancellations(Day(requests), 0.5).requests,
    ],
)
def test_attributes_follow_their_requests_and_stay_read_only(change):
    changed = change(labelled())
    np.testing.assert_equal(dict(changed.attributes), dict(labelled(changed).attributes))
    assert [values.dtype.kind for values in changed.attributes.values()] == list("Ufib")
    assert not any(values.flags.writeable for values in changed.attributes.values())
    with pytest.raises(TypeError):
        changed.attributes["new"] = changed.ids


def test_the_callers_array_is_copied():
    fares = np.ones(6)
    requests = replace(PLAIN, attributes={"fare": fares})
    fares[0] = 9
    assert requests.attributes["fare"][0] == 1


def test_requests_without_attributes_have_the_state_that_older_releases_pickled():
    requests = replace(labelled(), attributes={})
    assert "attributes" not in vars(requests)
    assert pickle.loads(pickle.dumps(requests))[:2].attributes == {}


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ([1] * 6, "must map names to arrays"),
        ({3: [1] * 6}, "must map names to arrays"),
        ({"a": [1] * 5}, r"'a' has shape \(5,\)"),
        ({"a": 1}, r"'a' has shape \(\)"),
        ({"a": np.ones((6, 2))}, r"'a' has shape \(6, 2\)"),
        ({"a": [1, "x"] * 3}, "only numbers, only booleans or only text"),
        ({"a": [1, None] * 3}, "use NaN among numbers"),
        ({"a": [[1], [1, 2]] * 3}, "only numbers"),
        ({"a": np.zeros(6, "M8[s]")}, "only numbers"),
        ({"a": np.full(6, 2**63, np.uint64)}, "only numbers"),
    ],
)
def test_bad_attributes_are_refused(attributes, message):
    with pytest.raises(RideMatchError, match=message):
        replace(PLAIN, attributes=attributes)


def test_cancellation_times_are_no_attribute():
    requests = PLAIN.cancelling(PLAIN.release + 1, None)
    with pytest.raises(RideMatchError, match="no policy may see"):
        replace(requests, attributes={"gone": requests.cancellation})


def test_parts_that_differ_in_an_attribute_are_not_joined():
    with pytest.raises(RideMatchError, match="'code' is missing in some and text in others"):
        Requests.concatenate([labelled(), PLAIN])
    with pytest.raises(RideMatchError, match="'code' is number in some and text in others"):
        Requests.concatenate([labelled(), labelled(code=PLAIN.ids)])


def test_a_history_keeps_the_attributes_that_its_days_share():
    forecast = HistoryForecast((labelled(code=PLAIN.ids), labelled(note=["x"] * 6)))
    assert set(forecast.unshared) == {"code", "note"}
    drawn = forecast.scenarios(1, np.random.default_rng(0)).requests
    assert list(drawn.attributes) == ["fare", "seats", "odd"]


def test_days_and_forecasts_are_told_apart_by_their_attributes():
    ones = np.ones(6, int)
    kinds = [{}, {"a": ones}, {"b": ones}, {"a": 2 * ones}, {"a": ones > 0}, {"a": ["1"] * 6}]
    days = [replace(PLAIN, attributes=attributes) for attributes in kinds]
    assert len({day_id(Day(requests)) for requests in days}) == len(kinds)
    assert len({forecast_id(HistoryForecast((requests,))) for requests in days}) == len(kinds)
    forwards, backwards = {"a": ones, "b": -ones}, {"b": -ones, "a": ones}
    assert len({day_id(Day(replace(PLAIN, attributes=a))) for a in (forwards, backwards)}) == 1


@pytest.mark.parametrize("requests", [PLAIN, labelled()])
def test_a_specs_json_holds_requests_with_or_without_attributes(requests):
    restored = from_plain(json.loads(json.dumps(to_plain(requests))))
    np.testing.assert_equal(dict(restored.attributes), dict(requests.attributes))
    np.testing.assert_array_equal(restored.ids, requests.ids)
