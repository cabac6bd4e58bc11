from dataclasses import replace

import numpy as np
import pytest

from ridematch_env.core import HistoryForecast, RideMatchError
from ridematch_env.days import GeneratorConfig, generate_day, paper_suite
from ridematch_env.days.cancellations import add_cancellations, draw_cancellations
from ridematch_env.days.suite import with_cancellations


def test_a_seed_has_the_same_requests_at_any_rate():
    plain, low, high = (
        generate_day(GeneratorConfig(cancel_rate=r)).requests for r in (0, 0.1, 0.3)
    )
    assert (plain.cancellation, plain.risk) == (None, None)
    for name in ("ids", "origin", "release", "latest_arrival"):
        assert (getattr(plain, name) == getattr(high, name)).all()
    assert (high.cancellation <= low.cancellation).all()


def test_requests_cancel_by_their_risk_at_a_uniform_time():
    requests = generate_day(GeneratorConfig(potential_requests=40_000, cancel_rate=0.2)).requests
    cancels, notice = (
        np.isfinite(requests.cancellation),
        requests.earliest_departure - requests.release,
    )
    for group, rate in ((requests.risk < 0.2, 0.1), (requests.risk >= 0.2, 0.3)):
        assert cancels[group].mean() == pytest.approx(rate, abs=0.02)
    timed = cancels & (notice > 0)
    share = (requests.cancellation - requests.release)[timed] / notice[timed]
    assert np.quantile(share, [0, 0.25, 0.5, 1]) == pytest.approx([0, 0.25, 0.5, 1], abs=0.03)


def test_the_draws_are_not_those_that_made_the_requests(small_day):
    requests = small_day().requests
    risk = draw_cancellations(requests, 0.5, [0, 7]).risk  # At this rate, it is the draw itself.
    of_the_day = np.random.RandomState(np.random.PCG64([0, 7])).rand(3 * len(requests))
    assert np.abs(risk[:, None] - of_the_day).min() > 1e-12


def test_a_recorded_day_draws_by_its_name_and_keeps_its_own(small_day):
    day = replace(small_day(), forecast=HistoryForecast([small_day(1).requests]))
    one, again, other = (with_cancellations(replace(day, name=name), 0.3) for name in "aab")
    assert (one.requests.cancellation == again.requests.cancellation).all()
    assert (one.requests.cancellation != other.requests.cancellation).any()
    assert set(one.forecast.possible()[0].risk) == {0.3}
    assert with_cancellations(day, 0) is day
    assert with_cancellations(one, 0.3) is one
    with pytest.warns(UserWarning, match="keeps its own"):
        assert with_cancellations(one, 0.1) is one
    assert with_cancellations(paper_suite(1)[0], 0.3).generate().tags["cancel_rate"] == 0.3


@pytest.mark.parametrize("rate", [-0.1, 10, np.nan, "0.1", True, None])
def test_a_bad_rate_is_refused(rate, small_day):
    for use in (add_cancellations, with_cancellations, lambda _, r: GeneratorConfig(cancel_rate=r)):
        with pytest.raises(RideMatchError, match=r"cancel_rate must be .* at most 1"):
            use(small_day(), rate)
