"""Play one day with random actions, and then the same day with a baseline."""

import gymnasium

from ridematch_env.evaluation import make_policy

env = gymnasium.make("ridematch_env:RideMatch-v0")
env.action_space.seed(0)
observation, info = env.reset(seed=0)
terminated = False
while not terminated:
    observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
print(f"random: profit {info['profit']:.0f} of {info['oracle']:.0f} km, gap {info['gap']:.1f}%")

# A baseline reads the view, and `encode` turns its decision into an action.
env.reset(seed=0)
base = env.unwrapped
policy = make_policy("learned", base.simulator.instance)
terminated = False
while not terminated:
    action = base.encode(policy.decide(base.view))
    observation, reward, terminated, truncated, info = env.step(action)
print(f"learned: profit {info['profit']:.0f} of {info['oracle']:.0f} km, gap {info['gap']:.1f}%")
