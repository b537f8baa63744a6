"""The dispatch rules that plants run today. They need no forecast."""

from __future__ import annotations

from soo_gym.agents.interface import AnyEnv
from soo_gym.agents.planning import Planner


class _Rule(Planner):
    _default_env = "HybridMicrogrid-v0"
    _rule: str

    def __init__(self, env: AnyEnv | None = None) -> None:
        super().__init__(env)
        self._control = self._controller(self._rule)


class LoadFollowing(_Rule):
    """Use the battery first, and run the fewest generators that cover the rest of the load.

    Those that are held on count first, then those that run, then the cheapest at full output.
    """

    _rule = "load_following"


class CycleCharging(_Rule):
    """Start generators as `LoadFollowing` does, but run them flat out to charge the battery.

    While the battery is under 80%, those that the load alone needs keep running.
    """

    _rule = "cycle_charging"


class SelfConsumption(_Rule):
    """Store the site's surplus and use it for the site's own load, whatever the prices.

    Most batteries behind a meter do this. It never charges from the grid or discharges into it,
    and starts a generator only for load that the battery and the grid cannot serve.
    """

    _default_env, _rule = "GridMicrogrid-v0", "self_consumption"
