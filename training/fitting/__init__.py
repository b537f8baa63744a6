"""Learners, their settings, and the runs that they leave."""
