# rl_zoo3 takes a bare id, and imports the package that --gym-packages names:
#
#   python -m rl_zoo3.train --algo ppo --env RideMatchTurns-v0 --gym-packages ridematch_env \
#       --conf-file with_rl_zoo3.yml --eval-env-kwargs "split:'validation'"
RideMatchTurns-v0:
  policy: MlpPolicy
  n_timesteps: 100000
  n_envs: 4
  n_steps: 512
  gamma: 0.5
  env_kwargs:
    preset: mixed
