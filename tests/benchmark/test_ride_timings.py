from ridematch_env import Instance, Rules
from ridematch_env.benchmark import rides


def test_rides_are_timed_with_at_least_two_seats(small_day, monkeypatch):
    monkeypatch.setattr(rides, "in_new_process", lambda work, day: work(day))
    first, *others = rides.time_rides([small_day()], Rules())
    two = Instance(small_day(), Rules(seats=2))
    assert first.note == f"{len(two.pairs)} rides of 2 seats; STAT earns {two.oracle:.2f}"
    assert [timing.unit for timing in others] == ["MB", "s", "s"]
