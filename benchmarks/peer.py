"""Print a peer's seconds per step and peak megabytes. speed.py runs this in the peer's Python."""

import sys

import numpy as np
from timing import peak_megabytes, single_steps

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    if sys.argv[1] == "python-microgrid":
        from pymgrid.envs import DiscreteMicrogridEnv

        env = DiscreteMicrogridEnv.from_scenario(0)
        actions = rng.integers(env.action_space.n, size=500).tolist()
    else:
        from rl4uc.environment import make_env

        env = make_env(num_gen=5)
        actions = list(rng.integers(2, size=(500, 5)))
    single_steps(env, actions, 20, truncated=2)()
    print(single_steps(env, actions, 500, truncated=2)(), peak_megabytes())
