"""Training: `settings`, the `loop` that validates and keeps checkpoints, and the `runs` it leaves.

The learners are behaviour cloning and value regression (`supervised`), `fitted_value_iteration`,
and SB3's PPO, A2C, DQN and SAC (`reinforcement`); the `hybrid_` modules adapt them to the plant.
"""
