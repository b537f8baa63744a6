"""The entry points of HybridMicrogrid-v0 and GridMicrogrid-v0."""

from soo_gym.envs.plant_env import HybridMicrogridEnv
from soo_gym.envs.plant_vector import HybridMicrogridVectorEnv
from soo_gym.problems.hybrid.plant import PlantSizeWarning

__all__ = ["HybridMicrogridEnv", "HybridMicrogridVectorEnv", "PlantSizeWarning"]
