"""Record a day of MYO with Gymnasium's RecordVideo. Needs the render extra."""

import tempfile

import gymnasium
import numpy as np

from ridematch_env.envs import GateAction

folder = tempfile.mkdtemp(prefix="video-", dir=".")  # RecordVideo overwrites what it finds.
env = GateAction(gymnasium.make("ridematch_env:RideMatchSmall-v0", render_mode="rgb_array"))
env = gymnasium.wrappers.RecordVideo(env, f"{folder}/myo")
env.reset(seed=0)
done = False
while not done:
    _, _, done, _, info = env.step(np.ones(env.action_space.shape, np.int8))  # Every gate open.
env.close()
print(f"Profit {info['profit']:.1f} km, gap {info['gap']:.2f}%. The video is in {folder}/myo.")
