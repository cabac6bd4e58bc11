import math

import numpy as np
import pytest
from scipy import stats

from ridematch_env import RideMatchError, Rules
from ridematch_env.evaluation import Results, Settings
from ridematch_env.evaluation.statistics.intervals import ratio, two_sample
from ridematch_env.evaluation.statistics.summary import paired_table


@pytest.fixture
def results(made_up_run):
    def build(**gaps):
        runs = [
            made_up_run(f"day{day}", policy, float(gap), replication=replication)
            for policy, values in gaps.items()
            for day, repeats in enumerate(values)
            for replication, gap in enumerate(np.atleast_1d(repeats))
        ]
        return Results(tuple(runs))

    return build


def test_replications_are_averaged_before_the_interval(results):
    mean = results(a=[[1, 3, 1, 3], [4], [5, 7]]).mean("a")
    assert (mean.mean, mean.std, mean.days) == (4, 2, 3)
    assert mean.margin == pytest.approx(4.302653 * 2 / math.sqrt(3))  # t for 2 degrees of freedom
    assert str(mean) == "4.00 ± 4.97"


def test_one_day_has_no_interval_however_often_it_is_played(results):
    mean = results(a=[[1, 2, 3]]).mean("a")
    assert math.isnan(mean.margin)
    assert str(mean) == "2.00"


def test_differences_are_paired_on_the_days_that_both_played(results):
    a, b = [1, 11, 21, 32, 99], [2, 12.5, 22, 32.5]
    both = results(a=a, b=b)
    change = both.difference("a", "b")
    assert (change.low, change.high) == pytest.approx(
        stats.ttest_rel(a[:4], b).confidence_interval()
    )
    assert both.caveats() == [
        "b has results on 4 of 5 days; compare it by paired differences, not by means."
    ]


def test_separate_days_get_welchs_interval():
    a, b = [1, 2, 4, 9], [3, 3.5, 3.1]
    change = two_sample(dict(enumerate(a)), dict(enumerate(b)))
    expected = stats.ttest_ind(a, b, equal_var=False).confidence_interval()
    assert (change.low, change.high) == pytest.approx(expected)


def test_the_interval_of_a_ratio_covers_the_truth_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        below = rng.normal(4, 1, 24)
        value = ratio(dict(enumerate(2 * below + rng.normal(4, 2, 24))), dict(enumerate(below)))
        covered += value.low < 3 < value.high
    assert 930 <= covered <= 970


@pytest.mark.parametrize(
    ("policy", "fields", "message"),
    [
        ("a", {}, "Both results hold a"),
        ("b", {"day_id": "other"}, "different days named day0"),
        ("b", {"settings": Settings(Rules(lambda_p=1))}, "different rules"),
    ],
)
def test_results_that_cannot_be_compared_do_not_add(results, made_up_run, policy, fields, message):
    with pytest.raises(RideMatchError, match=message):
        results(a=[1]) + Results((made_up_run("day0", policy, 1.0, **fields),))


@pytest.mark.parametrize(
    ("gaps", "difference", "verdict"),
    [
        ([3, 4, 6], "-1.67 ± 1.43", "better"),
        ([7, 8, 8], "+1.67 ± 1.43", "worse"),
        ([3, 5, 6], "-1.33 ± 1.43", "unclear"),
        ([7, 7, 8], "+1.33 ± 1.43", "unclear"),
        ([5, 6, 7], "+0.00 ± 0.00", "equal"),
        ([1], "-4.00", "unclear"),
    ],
)
def test_a_verdict_needs_the_whole_interval_on_one_side(results, gaps, difference, verdict):
    (row,) = paired_table(results(myo=[5, 6, 7], new=gaps), "myo").rows
    assert row == ["new", "myo", str(len(gaps)), difference, verdict]
