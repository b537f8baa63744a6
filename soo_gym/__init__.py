"""Reinforcement learning with switching costs."""

__version__ = "0.1.0"
