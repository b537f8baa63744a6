"""Fitting, evaluating and comparing agents."""
