"""Policies, all with SB3's `predict`."""

from soo_gym.agents.planning import MPC, Greedy, Hysteresis, WorkFunction

__all__ = ["MPC", "Greedy", "Hysteresis", "WorkFunction"]
