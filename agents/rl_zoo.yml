# PPO for RL Zoo: python -m rl_zoo3.train --algo ppo --gym-packages leo_nbiot_env --conf-file <this file>
LeoNbIot/Weights-v0: &ppo
  policy: MlpPolicy
  normalize: true
  n_envs: 16
  n_timesteps: !!float 1e6
  n_steps: 256
  batch_size: 1024
  n_epochs: 4
  gamma: 0.97
  gae_lambda: 0.95
  learning_rate: lin_0.001
  policy_kwargs: "dict(log_std_init=-1)"

LeoNbIot/Control-v0: *ppo
LeoNbIot/Access-v0: *ppo
LeoNbIot/Scoring-v0: *ppo

# Its observations and rewards are already scaled. To keep training off the test missions, and so
# that each evaluation meets the same ones, add:
#   --seed 1000 --eval-env-kwargs "seeds:range(1000,1024)" --eval-episodes 24
# Further runs take seeds up to 1023. Repeat any --env-kwargs in --eval-env-kwargs, which replace them.
LeoNbIot/Mission-v2:
  policy: MlpPolicy
  n_envs: 16
  n_timesteps: !!float 4e5
  n_steps: 64
  batch_size: 512
  n_epochs: 4
  gae_lambda: 0.9
  ent_coef: 0.003
  learning_rate: lin_0.001
