"""Gate and Compact environments, whose periods are jobs for threads that never need Python."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces, wrappers
from numba import config

from ...core import FEATURES
from ..compact import CompactEnv
from ..gate import GateEnv
from ..observation import PAIR_FIELDS, REQUEST_FIELDS, as_observation
from .gate_job import Batch
from .job_queue import JobQueue
from .member import Member, wrappers_of
from .moves import Env, Move, Results, Step
from .threads import Threads

#: These pass an action on unchanged, and do not look into an observation's arrays.
BLIND = (
    wrappers.FilterObservation,
    wrappers.OrderEnforcing,
    wrappers.PassiveEnvChecker,  # once it has made its checks
    wrappers.RecordEpisodeStatistics,
    wrappers.TimeLimit,
    wrappers.TransformReward,
)


def fit_kernels(envs: Sequence[Env], blind: Collection[type]) -> bool:
    """Whether `InKernels` can step them. A subclass might look into its observations."""
    bases = [env.unwrapped for env in envs]
    return (
        not config.DISABLE_JIT
        and all(type(wrapper) in blind for env in envs for wrapper in wrappers_of(env))
        and all(type(base) in (GateEnv, CompactEnv) for base in bases)
        and all(base.observation_space == bases[0].observation_space for base in bases)
        and all(base.render_mode != "human" for base in bases)
        and len(set(map(id, bases))) == len(bases)
    )


class InKernels:
    """The caller posts a job for each environment, helps to run them, and takes in the results."""

    def __init__(self, envs: Sequence[Env], threads: Threads) -> None:
        self._members = [Member(env, index) for index, env in enumerate(envs)]
        self._queue, self._space = JobQueue(len(envs), threads), envs[0].observation_space

    def play(self, moves: Sequence[Move], results: Results) -> Any:
        """Put each one's step or error in `results`, and return the batch."""
        batch, shown = self._empty_batch()
        largest_first = sorted(self._members, key=Member.size, reverse=True)
        self._round({m: moves[m.index] for m in largest_first}, batch, shown, results)
        ended = {
            member: (step, member.observation())
            for member, move, step in zip(self._members, moves, results, strict=True)
            if move.restart and isinstance(step, Step) and step.ended
        }
        self._round(dict.fromkeys(ended, Move(reset={})), batch, shown, results)
        for member, (step, final) in ended.items():
            if isinstance(first := results[member.index], Step):
                results[member.index] = step.restarted(final, first)
        return shown

    def observations(self) -> list[Any]:
        return [member.base._simulator and member.observation() for member in self._members]

    def _round(
        self, moves: Mapping[Member, Move], batch: Batch, shown: Any, results: Results
    ) -> None:
        busy: dict[int, Member] = {}
        try:
            for row, (member, move) in enumerate(moves.items()):
                try:
                    results[member.index] = member.start(move, batch, shown)
                    if member.job:
                        busy[row] = member
                        self._queue.post(row, member.job)
                except Exception as error:
                    results[member.index] = error
            for row, member in busy.items():
                try:
                    self._queue.wait(row)
                    step = member.finish(moves[member], shown)
                    results[member.index] = step or results[member.index]
                except Exception as error:
                    results[member.index] = error
        finally:
            for member in moves:
                member.abandon()
            self._queue.drain()

    def _empty_batch(self) -> tuple[Batch, Any]:
        """Arrays for the jobs to fill, and the vector's observation, which shares them."""
        base, count, space = self._members[0].base, len(self._members), self._space
        if not isinstance(space, spaces.Dict):
            shape = count, *base.observation_space.shape
            return _batch(0, 0, 0, False), np.empty(shape, np.float32)
        requests, pairs = base.capacity
        batch = _batch(count, requests, pairs, base.episodes.cancels)
        features = batch.features.reshape(count, -1, len(FEATURES))
        fields = {**as_observation(*batch[:4]), "pair_features": features}
        return batch, {key: fields[key] for key in space}


def _batch(count: int, requests: int, pairs: int, risk: bool) -> Batch:
    return Batch(
        np.empty((count, 1), np.float32),
        np.empty((len(REQUEST_FIELDS) + risk, count, requests), np.float32),
        np.empty((len(PAIR_FIELDS), count, pairs), np.float32),
        np.empty((2, count, pairs), np.int32),
        np.empty((count, pairs * len(FEATURES)), np.float32),
    )
