# Hyperparameters for RL Zoo; docs/guides/other-rl-libraries.md has the command.
# The Zoo puts its Monitor below these wrappers, so the rewards that it logs are true costs.

MicrogridDispatch-v0: &recipe
  policy: MlpPolicy
  n_timesteps: 750000
  n_envs: 128
  n_steps: 64
  batch_size: 1024
  gamma: 0.96
  gae_lambda: 0.85
  learning_rate: 0.002
  ent_coef: 0.01
  env_kwargs: {action_mode: level, random_starts: true}
  env_wrapper: soo_gym.wrappers.RegretReward

ServerScaling-v0:
  <<: *recipe
  n_timesteps: 300000
  n_envs: 64
  n_steps: 32
  batch_size: 512
  n_epochs: 5
  gamma: 0.9
  learning_rate: lin_0.002
  ent_coef: 0.0
  normalize: true
  policy_kwargs: {log_std_init: -1.5} # every wobble of the action is paid for as switching
  env_kwargs: {random_starts: true}

HybridMicrogrid-v0:
  <<: *recipe
  n_timesteps: 600000
  normalize: true
  env_kwargs: {random_starts: true}
  env_wrapper:
    - soo_gym.wrappers.RegretReward
    - soo_gym.wrappers.DiscreteDispatch

GridMicrogrid-v0:
  <<: *recipe
  n_timesteps: 300000
  n_steps: 32
  batch_size: 512
  n_epochs: 4
  gamma: 0.97
  learning_rate: lin_0.002
  env_kwargs: {random_starts: true, random_energy: true}
  env_wrapper:
    - soo_gym.wrappers.RegretReward
    - soo_gym.wrappers.DiscreteDispatch
    - soo_gym.wrappers.Frugal
